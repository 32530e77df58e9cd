// The files of an OCI layout, in a folder or in a tar archive, and the blobs that are added to them.
import { statSync } from 'node:fs';
import { join, posix } from 'node:path';
import { native } from '../../files/paths.js';
import { InputError, malformed } from '../../support/errors.js';
import { LAYOUT_MARKER } from '../../tree/archives.js';
import { FileSystem } from '../file-system.js';
import { type Contents, NotAPackage, type PackedFile } from '../model.js';
import { type Extent, hashOf, type Piece, readDocument, sizeOf } from '../pieces.js';
import { memberLike, readTar, withContents } from '../tar.js';
import { parsing, type WorkFolder } from '../work-folder.js';

export const INDEX = 'index.json';

export interface Blob {
  readonly digest: string;
  readonly size: number;
}

const DIGEST = /^(sha256:[\da-f]{64}|sha512:[\da-f]{128})$/;
const BLOBS = 'blobs/';

export class Layout {
  private readonly written = new Map<string, Piece>();

  private constructor(
    private readonly find: (name: string) => Extent | undefined,
    private readonly assemble: (written: Map<string, Piece>) => Contents | Promise<Contents>,
    private readonly signal: AbortSignal | undefined,
  ) {}

  static inFolder(folder: string, work: WorkFolder): Layout {
    const find = (name: string): Extent | undefined => {
      const path = join(folder, name);
      const stats = statSync(native(path), { throwIfNoEntry: false });
      return stats?.isFile() ? { path, start: 0, size: stats.size } : undefined;
    };
    return new Layout(find, (written) => written, work.signal);
  }

  static async inTar(extent: Extent, work: WorkFolder): Promise<Layout> {
    const tar = await readTar(extent, work);
    if (!tar.members.some(({ name }) => posix.join('/', name) === `/${LAYOUT_MARKER}`)) {
      throw new NotAPackage(
        'a tar archive, but no OCI image: save an image with Docker 25 or later, or unpack it and use --recursive',
      );
    }
    const files = new FileSystem(work.names).unpack(tar, 'archive');
    const assemble = async (written: Map<string, Piece>): Promise<Piece[]> => {
      const changes = new Map<PackedFile, Piece>();
      const added: Piece[] = [];
      for (const [name, contents] of written) {
        const member = files.at(name, true);
        if (member) changes.set(member, contents);
        else added.push(...(await memberLike(files.at(INDEX, true)!, name, contents)));
      }
      return withContents(tar, changes, added);
    };
    return new Layout((name) => files.at(name, true)?.contents, assemble, work.signal);
  }

  has(name: string): boolean {
    return this.find(name) !== undefined;
  }

  readJson(name: string): Promise<unknown> {
    return parseJson(name, this.need(name));
  }

  /** Checked against its digest. */
  async blob(digest: string): Promise<Extent> {
    const extent = this.need(nameOfBlob(digest));
    const [algorithm, hex] = digest.split(':');
    if ((await hashOf(algorithm, [extent], this.signal)).toString('hex') !== hex)
      throw malformed('image', `the blob ${digest} does not match its digest`);
    return extent;
  }

  async jsonBlob(digest: string): Promise<unknown> {
    return parseJson(nameOfBlob(digest), await this.blob(digest));
  }

  async addBlob(contents: Piece): Promise<Blob> {
    const digest = await digestOf([contents], this.signal);
    this.written.set(nameOfBlob(digest), contents);
    return { digest, size: sizeOf(contents) };
  }

  addJsonBlob(value: unknown): Promise<Blob> {
    return this.addBlob(Buffer.from(JSON.stringify(value)));
  }

  replaceJson(name: string, value: unknown): void {
    this.written.set(name, Buffer.from(JSON.stringify(value)));
  }

  async contents(): Promise<Contents> {
    return this.assemble(this.written);
  }

  private need(name: string): Extent {
    const extent = this.find(name);
    if (!extent) throw new InputError(`the image lacks ${name}`);
    return extent;
  }
}

export async function digestOf(pieces: readonly Piece[], signal?: AbortSignal): Promise<string> {
  return `sha256:${(await hashOf('sha256', pieces, signal)).toString('hex')}`;
}

export function nameOfBlob(digest: string): string {
  if (!DIGEST.test(digest)) throw malformed('image', `${digest} is no digest`);
  return BLOBS + digest.replace(':', '/');
}

export function digestOfBlob(name: string): string {
  return posix.relative(BLOBS, name).replace('/', ':');
}

function parseJson(name: string, extent: Extent): Promise<unknown> {
  return parsing(name, async () => JSON.parse((await readDocument(name, extent)).toString()) as unknown);
}
