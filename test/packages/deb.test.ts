import fs from 'node:fs';
import { buildTill } from '../cli/command.js';
import { run, testWith } from '../support/process.js';
import { treeWith } from '../tree/trees.js';

const LONG = `usr/lib/${'n'.repeat(120)}`;

async function debWith(compression: string) {
  const space = await treeWith('usr/bin/app');
  await space.prepare(`cd root; mkdir -m 755 DEBIAN etc usr/lib; chmod 4755 usr/bin/app
    ln usr/bin/app ${LONG}; ln -s app usr/bin/alias; echo 1 >etc/app; echo /etc/app >DEBIAN/conffiles
    md5sum usr/bin/app ${LONG} etc/app >DEBIAN/md5sums
    printf '%s\\n' 'Package: app' 'Version: 1' 'Architecture: amd64' 'Maintainer: none' 'Installed-Size: 5000' \\
      'Description: test' >DEBIAN/control
    cd ..; mkdir dist; dpkg-deb -Z${compression} -b root dist/app.deb`);
  return space;
}

for (const compression of ['xz', 'zstd']) {
  testWith('dpkg-deb', compression)(`a ${compression} package stays as it was, with true lists`, async (t) => {
    const { at, vtv, prepare } = await debWith(compression);
    const describe = (deb: string) =>
      prepare(
        `ar t ${deb} | grep -v _gpg; dpkg-deb -c ${deb} | awk '{ $3 = ""; print }'; dpkg-deb -I ${deb} conffiles`,
      );
    await prepare('echo signed >_gpgorigin; ar q dist/app.deb _gpgorigin');
    const { status, stderr } = await vtv('dist/app.deb', '-o', 'new.deb');
    t.is(status, 0);
    t.regex(stderr, /voids the signature _gpgorigin/);
    t.notRegex(await prepare('ar t new.deb'), /_gpg/);
    t.is(await describe('new.deb'), await describe('dist/app.deb'));
    await prepare('dpkg-deb -R new.deb out; cd out; md5sum -c DEBIAN/md5sums');
    const kibibytes = (path: string) => Math.ceil(fs.statSync(path).size / 1024);
    const growth = kibibytes(at('out/usr/bin/app')) - kibibytes(await buildTill());
    t.is(await prepare('dpkg-deb -f new.deb Installed-Size'), `${5000 + growth}\n`);
    t.is((await run([at('root/usr/bin/app'), 'bad-pay'])).stdout, 'paid by vault\n');
    t.is((await run([at(`out/${LONG}`), 'bad-pay'])).signal, 'SIGABRT');
  });
}

testWith('dpkg-deb')('check -r looks into packages, and names the archives that it does not', async (t) => {
  const { vtv, prepare } = await debWith('gzip');
  await prepare('tar -cf dist/plain.tar root; tar -czf dist/packed.tgz root');
  t.regex((await vtv('-r', 'dist')).stderr, /dist: did not look into 3 archives: dist\/app.deb, .*; name a .deb/);
  const before = await vtv('check', '-r', 'dist');
  t.is(before.status, 1);
  t.regex(before.stderr, /error: dist\/app.deb\/usr\/bin\/app: not hardened/);
  await vtv('dist/app.deb');
  const after = await vtv('check', '-r', 'dist');
  t.is(after.status, 0);
  t.regex(after.stderr, /did not look into 2 archives: dist\/packed.tgz, dist\/plain.tar\n$/);
  await prepare('head -c 1000 dist/app.deb >dist/cut.deb');
  const damaged = await vtv('check', '-r', 'dist');
  t.is(damaged.status, 1);
  t.regex(damaged.stderr, /error: dist\/cut.deb: damaged Debian package: it is cut short/);
});

testWith('dpkg-deb')('the rules of the gate hold in a package, and no work folder is left', async (t) => {
  const { at, shell, vtv, prepare } = await debWith('none');
  await prepare('mkdir scratch; cp dist/app.deb twin.deb');
  t.is((await shell('TMPDIR=scratch "$@" dist/app.deb --on-failure log')).status, 0);
  t.deepEqual(fs.readdirSync(at('scratch')), []);
  t.regex((await vtv('twin.deb', '--trial', 'true')).stderr, /twin.deb: a package, which --trial/);
  t.is((await vtv('twin.deb', '--report', '-')).status, 2);
  const [{ file, policy, problem }] = JSON.parse((await vtv('check', '--json', 'dist/app.deb')).stdout);
  t.deepEqual([file, policy.onFailure], ['dist/app.deb/usr/bin/app', 'log']);
  t.regex(problem, /only logs/);
  t.regex((await vtv('dist/app.deb')).stderr, /only logs.*\n.*nothing was written/);
  t.is((await vtv('check', '-r', 'dist', '--allow-logging', '--min-class', '100')).status, 0);
});
