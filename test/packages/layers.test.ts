import test from 'ava';
import { FileSystem } from '../../src/packages/file-system.js';
import { chunksOf } from '../../src/packages/pieces.js';
import { unpackTar } from '../../src/packages/tar.js';
import { WorkFolder } from '../../src/packages/work-folder.js';
import { type Entry, folder, hardLink, symlink, tarOf } from './archives.js';

/** Each file that is left, with its size. */
function filesAfter(...layers: (Entry[] | Buffer)[]): Promise<Record<string, number>> {
  return WorkFolder.use(0, undefined, async (work) => {
    const root = new FileSystem(work.names);
    for (const layer of layers) {
      const bytes = Buffer.isBuffer(layer) ? layer : await tarOf(...layer);
      root.unpack(await unpackTar(chunksOf([bytes]), work), 'layer');
    }
    return Object.fromEntries([...root.files()].map(([path, { contents }]) => [path, contents.size]));
  });
}

const file = (name: string, size = 0): Entry => ({ name, contents: Buffer.alloc(size, 1) });

test('whiteouts and opaque folders hide only what lower layers have', async (t) => {
  const lower = ['a/old', 'a/sub/old', 'b/old', 'c', 'd'].map((name) => file(name));
  const upper = ['a/sub/new', 'a/.wh..wh..opq', '.wh.b', 'c', '.wh.c'].map((name) => file(name, 1));
  t.deepEqual(await filesAfter(lower, upper), { 'a/sub/new': 1, c: 1, d: 0 });
});

test('a later entry replaces a file, a folder or a symlink, and parts a hard link', async (t) => {
  const lower = [file('a', 1), hardLink('b', 'a'), file('c/old'), file('usr/lib/kept'), symlink('lib', 'usr/lib')];
  const upper = [file('a', 2), hardLink('d', './b'), file('c', 3), folder('lib'), file('lib/.wh..wh..opq')];
  t.deepEqual(await filesAfter(lower, upper), { a: 2, b: 1, c: 3, d: 1, 'usr/lib/kept': 0 });
});

test('symlinks are followed inside the root, and never out of it', async (t) => {
  const links = [symlink('lib', 'usr/lib'), symlink('etc/up', '../../../..'), symlink('etc/tmp', '/tmp')];
  const files = ['lib/a', 'etc/up/b', 'etc/tmp/c', '/d'].map((name) => file(name));
  t.deepEqual(await filesAfter(links, files), { 'usr/lib/a': 0, b: 0, 'tmp/c': 0, d: 0 });
});

test('long names and a missing end are read', async (t) => {
  const name = `${'é'.repeat(90)}/${'x'.repeat(200)}`;
  t.deepEqual(await filesAfter((await tarOf(file(name, 12))).subarray(0, -1524)), { [name]: 12 });
});

test('a layer that cannot be trusted is refused', async (t) => {
  const sound = await tarOf(file('a', 2000));
  for (const [layer, message] of [
    [[file('a/../../b')], /could lead outside/],
    [[hardLink('a', '../../etc/passwd')], /no file of the package/],
    [[symlink('a', 'a'), file('a/b')], /too many symlinks/],
    [[{ ...file('a'), pax: { 'GNU.sparse.major': '1' } }], /sparse/],
    [sound.subarray(0, 1000), /damaged tar archive/],
    [sound.subarray(0, 2500), /cut short/],
    [Buffer.concat([sound, sound]), /goes on after its end/],
    [[{ ...file('a'), pax: { size: String(2 ** 40) } }], /unpacks to more than 1024 MiB/],
  ] as [Entry[] | Buffer, RegExp][]) {
    await t.throwsAsync(filesAfter(layer), { name: 'InputError', message });
  }
});
