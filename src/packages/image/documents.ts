// The JSON documents of an image, as far as they are read here. All other fields are carried over as they are.
import { malformed } from '../../support/errors.js';

export interface Platform {
  readonly os?: unknown;
  readonly architecture?: unknown;
}

export interface Descriptor {
  readonly mediaType?: string;
  readonly digest: string;
  readonly size: number;
  readonly platform?: Platform;
  readonly annotations?: unknown;
}

export interface Index {
  /** Docker writes null for none. */
  readonly manifests: readonly Descriptor[] | null;
}

export interface Manifest {
  readonly config: Descriptor;
  readonly layers: readonly Descriptor[] | null;
  /** Set in a signature or an attestation. */
  readonly subject?: unknown;
}

export interface Config extends Platform {
  readonly created?: unknown;
  readonly rootfs: { readonly diff_ids: readonly unknown[] | null };
  readonly history?: readonly unknown[] | null;
}

/** An entry of Docker's `manifest.json`, which is what `docker load` goes by unless it uses containerd. */
export interface DockerEntry {
  readonly Config: string;
  readonly Layers: readonly string[] | null;
}

export const DOCKER_LIST = 'manifest.json';

const DOCKER_MANIFEST = 'application/vnd.docker.distribution.manifest.v2+json';
const ROLES = new Map<string | undefined, 'index' | 'manifest' | 'config'>([
  ['application/vnd.oci.image.index.v1+json', 'index'],
  ['application/vnd.docker.distribution.manifest.list.v2+json', 'index'],
  ['application/vnd.oci.image.manifest.v1+json', 'manifest'],
  [DOCKER_MANIFEST, 'manifest'],
  ['application/vnd.oci.image.config.v1+json', 'config'],
  ['application/vnd.docker.container.image.v1+json', 'config'],
]);

export function roleOf({ mediaType }: Descriptor): 'index' | 'manifest' | 'config' | undefined {
  return ROLES.get(mediaType);
}

export function gzipLayerTypeFor(manifest: Descriptor): string {
  return manifest.mediaType === DOCKER_MANIFEST
    ? 'application/vnd.docker.image.rootfs.diff.tar.gzip'
    : 'application/vnd.oci.image.layer.v1.tar+gzip';
}

export function isLinuxOnX86({ os, architecture }: Platform): boolean {
  return os === 'linux' && (architecture === 'amd64' || architecture === 'x86_64');
}

export function asIndex(value: unknown): Index {
  return checked<Index>('an index', value, ({ manifests }) => isListOf(manifests, isDescriptor));
}

export function asManifest(value: unknown): Manifest {
  const isSound = ({ config, layers }: Partial<Manifest>): boolean =>
    isDescriptor(config) && isListOf(layers, isDescriptor);
  return checked<Manifest>('a manifest', value, isSound);
}

/** Signatures have configurations too, which name no platform and need not be complete. */
export function asConfig(value: unknown): Config {
  const isSound = (config: Partial<Config>): boolean =>
    !isLinuxOnX86(config) || (isListOf(config.rootfs?.diff_ids, isText) && isListOf(config.history ?? [], isObject));
  return checked<Config>('a configuration', value, isSound);
}

export function asDockerList(value: unknown): DockerEntry[] {
  const isEntry = (entry: Partial<DockerEntry> | null): boolean =>
    isText(entry?.Config) && isListOf(entry?.Layers, isText);
  return checked<DockerEntry[]>(DOCKER_LIST, value, (list) => isListOf(list, isEntry));
}

function checked<T>(what: string, value: unknown, isSound: (value: Partial<T>) => boolean): T {
  if (!isObject(value) || !isSound(value as Partial<T>))
    throw malformed('image', `${what} lacks a field that it needs`);
  return value as T;
}

function isListOf(value: unknown, isItem: (item: never) => boolean): boolean {
  return value === null || (Array.isArray(value) && value.every((item) => isItem(item as never)));
}

function isDescriptor(value: Partial<Descriptor> | null | undefined): boolean {
  return isText(value?.digest);
}

function isObject(value: unknown): boolean {
  return typeof value === 'object' && value !== null;
}

function isText(value: unknown): boolean {
  return typeof value === 'string';
}
