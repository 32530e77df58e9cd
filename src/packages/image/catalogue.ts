// Finds the linux/amd64 images of a layout, and points its indexes and manifests at their hardened successors.
import { Allowance } from '../../support/allowance.js';
import { asConfig, asDockerList, asIndex, asManifest, DOCKER_LIST, gzipLayerTypeFor } from './documents.js';
import { type Config, type Descriptor, type DockerEntry, type Index, isLinuxOnX86, roleOf } from './documents.js';
import { type Blob, digestOfBlob, INDEX, type Layout, nameOfBlob } from './layout.js';

export interface Image {
  /** The digest of its configuration, which is Docker's image id. */
  readonly id: string;
  readonly config: Config;
  /** Their digests, from the bottom up. */
  readonly layers: readonly string[];
}

/** What an image gains. */
export interface Successor {
  readonly config: Blob;
  readonly layer: Blob;
}

type Successors = ReadonlyMap<Image, Successor>;
/** Gives a document as it is to be, or undefined if nothing in it changes. */
type Revision<T> = (successors: Successors) => Promise<T | undefined>;

const MOST_DOCUMENTS = 10_000;
/** How `cosign save` marks its signatures and attestations, which do not name their image. */
const COSIGN = /dev\.cosignproject\.cosign\/(sigs|atts)/;

export class Catalogue {
  /** By their configuration and layers, as several tags and both lists may name one image. */
  private readonly found = new Map<string, Image>();
  private readonly documents = new Allowance(MOST_DOCUMENTS, 'manifests');
  private readonly revisions = new Map<string, Revision<unknown>>();
  /** The annotations and subjects by which one manifest can vouch for another. */
  private readonly references: string[] = [];
  private readonly replacedDigests: string[] = [];

  private constructor(private readonly layout: Layout) {}

  static async of(layout: Layout): Promise<Catalogue> {
    const catalogue = new Catalogue(layout);
    const { revisions } = catalogue;
    if (layout.has(DOCKER_LIST))
      revisions.set(DOCKER_LIST, await catalogue.readDockerList(asDockerList(await layout.readJson(DOCKER_LIST))));
    revisions.set(INDEX, await catalogue.readIndex(asIndex(await layout.readJson(INDEX))));
    return catalogue;
  }

  get images(): Image[] {
    return [...this.found.values()];
  }

  /** Returns whether a signature or an attestation was about something that has been replaced. */
  async revise(successors: Successors): Promise<boolean> {
    for (const [name, revision] of this.revisions) {
      const revised = await revision(successors);
      if (revised) this.layout.replaceJson(name, revised);
    }
    const hexes = this.replacedDigests.map((digest) => digest.split(':')[1]);
    return this.references.some((text) => COSIGN.test(text) || hexes.some((hex) => text.includes(hex)));
  }

  private async readIndex(index: Index): Promise<Revision<Index>> {
    const children: [Descriptor, Revision<object> | undefined][] = [];
    for (const descriptor of index.manifests ?? []) children.push([descriptor, await this.readChild(descriptor)]);
    return async (successors) => {
      const manifests: Descriptor[] = [];
      for (const [descriptor, revision] of children) {
        const revised = await revision?.(successors);
        if (revised) this.replacedDigests.push(descriptor.digest);
        manifests.push(revised ? pointedAt(descriptor, await this.layout.addJsonBlob(revised)) : descriptor);
      }
      return manifests.some((each, place) => each !== children[place][0]) ? { ...index, manifests } : undefined;
    };
  }

  /** Another platform's manifest is not opened: `docker save` lists those that it does not hold, too. */
  private async readChild(descriptor: Descriptor): Promise<Revision<object> | undefined> {
    this.documents.spend(1);
    this.references.push(JSON.stringify(descriptor.annotations ?? ''));
    const role = roleOf(descriptor);
    if (role === 'index') return this.readIndex(asIndex(await this.layout.jsonBlob(descriptor.digest)));
    if (role !== 'manifest' || (descriptor.platform && !isLinuxOnX86(descriptor.platform))) return undefined;

    const manifest = asManifest(await this.layout.jsonBlob(descriptor.digest));
    this.references.push(JSON.stringify(manifest.subject ?? ''));
    if (roleOf(manifest.config) !== 'config') return undefined;
    const layers = manifest.layers ?? [];
    const digests = layers.map(({ digest }) => digest);
    const image = await this.readImage(manifest.config.digest, digests);
    return (successors) => {
      const next = image && successors.get(image);
      return Promise.resolve(
        next && {
          ...manifest,
          config: pointedAt(manifest.config, next.config),
          layers: [...layers, { mediaType: gzipLayerTypeFor(descriptor), ...next.layer }],
        },
      );
    };
  }

  private async readDockerList(entries: readonly DockerEntry[]): Promise<Revision<DockerEntry[]>> {
    const images: (Image | undefined)[] = [];
    this.documents.spend(entries.length);
    for (const { Config, Layers } of entries)
      images.push(await this.readImage(digestOfBlob(Config), (Layers ?? []).map(digestOfBlob)));
    return (successors) =>
      Promise.resolve(
        entries.map((entry, place) => {
          const next = images[place] && successors.get(images[place]);
          // Docker refuses a parent whose history is not the start of its child's.
          const orphan = { ...entry, Parent: undefined };
          if (!next) return orphan;
          const Layers = [...(entry.Layers ?? []), nameOfBlob(next.layer.digest)];
          return { ...orphan, Config: nameOfBlob(next.config.digest), Layers };
        }),
      );
  }

  private async readImage(id: string, layers: readonly string[]): Promise<Image | undefined> {
    const key = [id, ...layers].join();
    if (!this.found.has(key)) {
      const config = asConfig(await this.layout.jsonBlob(id));
      if (isLinuxOnX86(config)) this.found.set(key, { id, config, layers });
    }
    return this.found.get(key);
  }
}

/** A descriptor may also hold the old blob itself, or say where to fetch it. */
function pointedAt(descriptor: Descriptor, blob: Blob): Descriptor {
  return { ...descriptor, ...blob, ...{ data: undefined, urls: undefined } };
}
