// Builds the archives and images of these tests in memory, so that they need neither root nor a container engine.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import tar, { type Header } from 'tar-stream';

export type Entry = Partial<Header> & { name: string; contents?: Buffer | string };

export const OCI = 'application/vnd.oci.image';

export function tarOf(...entries: Entry[]): Promise<Buffer> {
  const pack = tar.pack();
  for (const { contents, ...header } of entries) pack.entry({ mtime: new Date(1e12), ...header }, contents ?? '');
  pack.finalize();
  return buffer(pack as never);
}

export const folder = (name: string, more = {}): Entry => ({ name: `${name}/`, type: 'directory', ...more });
export const symlink = (name: string, linkname: string): Entry => ({ name, type: 'symlink', linkname });
export const hardLink = (name: string, linkname: string): Entry => ({ name, type: 'link', linkname });
export const sha256 = (bytes: Buffer) => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;
export const blobName = ({ digest }: { digest: string }) => `blobs/${digest.replace(':', '/')}`;

export class TestLayout {
  constructor(readonly path: string) {}

  write(name: string, contents: Buffer | object): void {
    fs.mkdirSync(dirname(join(this.path, name)), { recursive: true });
    fs.writeFileSync(join(this.path, name), Buffer.isBuffer(contents) ? contents : JSON.stringify(contents));
  }

  read = (name: string) => fs.readFileSync(join(this.path, name));
  json = (name: string) => JSON.parse(this.read(name).toString());

  /** Fails unless the descriptor is true. */
  follow(descriptor: { digest: string; size: number }): Buffer {
    const bytes = this.read(blobName(descriptor));
    if (sha256(bytes) !== descriptor.digest || bytes.length !== descriptor.size) throw new Error('a false descriptor');
    return bytes;
  }

  document = (descriptor: { digest: string; size: number }) => JSON.parse(this.follow(descriptor).toString());

  blob(type: string, contents: Buffer | object) {
    const bytes = Buffer.isBuffer(contents) ? contents : Buffer.from(JSON.stringify(contents));
    const descriptor = { mediaType: `${OCI}.${type}`, digest: sha256(bytes), size: bytes.length };
    this.write(blobName(descriptor), bytes);
    return descriptor;
  }

  image(tars: Buffer[], { architecture = 'amd64', compress = (each: Buffer): Buffer => gzipSync(each) } = {}) {
    const config = this.blob('config.v1+json', {
      os: 'linux',
      architecture,
      config: { Entrypoint: ['/app'], User: '7' },
      rootfs: { type: 'layers', diff_ids: tars.map(sha256) },
      history: tars.map(() => ({ created_by: 'test' })),
    });
    const layers = tars.map((each) => this.blob('layer.v1.tar', compress(each)));
    return this.blob('manifest.v1+json', { schemaVersion: 2, config, layers });
  }

  finish(...manifests: object[]): this {
    this.write('oci-layout', { imageLayoutVersion: '1.0.0' });
    this.write('index.json', { schemaVersion: 2, manifests });
    return this;
  }
}
