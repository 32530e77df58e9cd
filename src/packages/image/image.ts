// An OCI image. Each linux/amd64 image in the layout gets one more layer, and all that was there stays.
import { FileSystem } from '../file-system.js';
import { gzip } from '../filters.js';
import type { Changes, Package } from '../model.js';
import { bytesOf, type Piece } from '../pieces.js';
import { paxRecordsOf } from '../tar-headers.js';
import type { Member, Tar } from '../tar.js';
import type { WorkFolder } from '../work-folder.js';
import { Catalogue, type Image, type Successor } from './catalogue.js';
import { layerOfChanges, readLayer } from './layers.js';
import { digestOf, type Layout } from './layout.js';

const SHORT_ID_LENGTH = 12;
const FILE_SIGNATURES = ['SCHILY.xattr.security.ima', 'SCHILY.xattr.security.evm'];
const VOIDED = 'its signatures and attestations describe the image as it was, and no longer apply; make them again';

export async function openImage(layout: Layout, work: WorkFolder): Promise<Package> {
  const catalogue = await Catalogue.of(layout);
  const layers = new Map<string, Tar>();
  const roots = new Map<Image, FileSystem>();
  for (const image of catalogue.images) {
    const root = new FileSystem(work.names);
    for (const digest of image.layers) {
      if (!layers.has(digest)) layers.set(digest, await readLayer(await layout.blob(digest), work));
      root.unpack(layers.get(digest)!, 'layer');
    }
    roots.set(image, root);
  }
  const files = filesOf(roots);
  return {
    files,
    warnings: roots.size === 0 ? ['it holds no image for linux/amd64'] : [],
    async repack(changes) {
      const successors = new Map<Image, Successor>();
      for (const [image, root] of roots) {
        const layer = await layerOfChanges(root, changes);
        if (layer) successors.set(image, await addLayer(image, layer, layout, work));
      }
      const warnings = (await catalogue.revise(successors)) ? [VOIDED] : [];
      return { contents: await layout.contents(), warnings: [...warnings, ...(await voidedFiles(files, changes))] };
    },
  };
}

/** Several images become one tree with a folder for each. A file of a shared layer is then hardened once. */
function filesOf(roots: ReadonlyMap<Image, FileSystem>): Map<string, Member> {
  const files = new Map<string, Member>();
  const folders = new Set<string>();
  for (const [{ id }, root] of roots) {
    let folder = id.split(':')[1].slice(0, SHORT_ID_LENGTH);
    if (folders.has(folder)) folder += `-${folders.size}`;
    folders.add(folder);
    for (const [path, member] of root.files()) files.set(roots.size > 1 ? `${folder}/${path}` : path, member);
  }
  return files;
}

async function addLayer({ config }: Image, tar: Piece[], layout: Layout, work: WorkFolder): Promise<Successor> {
  const layer = await layout.addBlob(await work.keep(gzip(work.read(tar))));
  const rootfs = { ...config.rootfs, diff_ids: [...(config.rootfs.diff_ids ?? []), await digestOf(tar, work.signal)] };
  // The image's own date keeps the result reproducible. A history must have a step for every layer, or none.
  const step = { created: config.created, created_by: 'vtv-rewrite' };
  const history = config.history?.length ? [...config.history, step] : config.history;
  return { layer, config: await layout.addJsonBlob({ ...config, rootfs, history }) };
}

async function voidedFiles(files: ReadonlyMap<string, Member>, changes: Changes): Promise<string[]> {
  const warnings: string[] = [];
  for (const [path, member] of files) {
    const records = changes.has(member) && paxRecordsOf(await bytesOf(member.header));
    if (records && FILE_SIGNATURES.some((key) => records.has(key)))
      warnings.push(`hardening voids the IMA or EVM signature of ${path}; sign it again`);
  }
  return warnings;
}
