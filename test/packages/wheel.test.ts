import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { checkPackage } from '../../src/index.js';
import { run, testWith } from '../support/process.js';
import { treeWith } from '../tree/trees.js';

const PROGRAMS = ['shop.libs/lib,shop.so.1', 'shop-1.data/scripts/till'];
const RECORD = 'shop-1.dist-info/RECORD';

function recordOf(root: string): string {
  const rows = [...PROGRAMS, 'shop/é.py'].map((name) => {
    const bytes = fs.readFileSync(`${root}/${name}`);
    const hash = createHash('sha256').update(bytes).digest('base64url');
    return `${name.includes(',') ? `"${name}"` : name},sha256=${hash},${bytes.length}\r\n`;
  });
  return `${rows.join('')}${RECORD},,\r\n`;
}

async function wheelWith(zipFlags: string) {
  const space = await treeWith(...PROGRAMS);
  await space.prepare(`cd root; mkdir shop shop-1.dist-info; seq 999 >shop/é.py; touch shop/empty ${RECORD}.jws`);
  fs.writeFileSync(space.at(`root/${RECORD}`), recordOf(space.at('root')));
  await space.prepare(`cd root; chmod 644 shop.libs/*; zip -qr ${zipFlags} ../shop.whl .`);
  return space;
}

for (const [kind, zipFlags] of Object.entries({ plain: '-X -D -n .1', zip64: '-fz' })) {
  testWith('zip', 'unzip')(
    `a ${kind} wheel keeps its order, modes, times and methods, with a true RECORD`,
    async (t) => {
      const { at, vtv, prepare } = await wheelWith(zipFlags);
      const describe = (wheel: string) =>
        prepare(`zipinfo -T ${wheel} | awk '/^[-d]/ && !/jws/ { print $1, substr($6, 1, 3), $7, $8 }'`);
      const { status, stderr } = await vtv('shop.whl', '-o', 'new.whl');
      t.is(status, 0);
      t.regex(stderr, /voids the signature shop-1.dist-info\/RECORD.jws/);
      t.is(await describe('new.whl'), await describe('shop.whl'));
      await prepare('unzip -q new.whl -d out; TZ=XXX-9 "$@" shop.whl; cmp shop.whl new.whl');
      t.is(fs.readFileSync(at(`out/${RECORD}`), 'utf8'), recordOf(at('out')));
      t.is((await run([at(`root/${PROGRAMS[1]}`), 'bad-pay'])).stdout, 'paid by vault\n');
      t.is((await run([at(`out/${PROGRAMS[1]}`), 'bad-pay'])).signal, 'SIGABRT');
    },
  );
}

testWith('zip')('a wheel with a bad name, a false size or a huge one is refused', async (t) => {
  const { at } = await wheelWith('-X -D');
  const sound = fs.readFileSync(at('shop.whl'));
  const stating = (size: number) => {
    const bytes = Buffer.from(sound);
    bytes.writeUInt32LE(size, bytes.indexOf(PROGRAMS[1]) - 8);
    bytes.writeUInt32LE(size, bytes.lastIndexOf(PROGRAMS[1]) - 22);
    return bytes;
  };
  for (const [bytes, message] of [
    [Buffer.from(sound.toString('latin1').replaceAll('shop.libs/', '../../../x'), 'latin1'), /outside|Unsafe filename/],
    [stating(2 ** 32 - 2), /bad.whl: it unpacks to more than 10\d\d MiB/],
    [stating(100), /bad.whl: damaged zip archive, at shop-1.data/],
    [sound.subarray(0, 500), /bad.whl: damaged zip archive/],
  ] as const) {
    fs.writeFileSync(at('bad.whl'), bytes);
    await t.throwsAsync(checkPackage(at('bad.whl')), { name: 'InputError', message });
  }
});
