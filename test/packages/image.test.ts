import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { checkPackage, hardenPackage, inspectPackage } from '../../src/index.js';
import { buildTill } from '../cli/command.js';
import { run, testWith } from '../support/process.js';
import { treeWith } from '../tree/trees.js';
import { blobName, folder, hardLink, OCI, sha256, symlink, tarOf, TestLayout } from './archives.js';

const till = fs.readFileSync(await buildTill());
const app = { name: 'app', mode: 0o755, contents: till };
/** cap_setuid, which is not UTF-8. */
const CAPABILITY = Buffer.from('0100000280000000000000000000000000000000', 'hex');

testWith('tar')('the new layer has only the changed files, with all that their headers said', async (t) => {
  const { at, vtv, prepare } = await treeWith();
  const [stand, long] = ['?'.repeat(CAPABILITY.length), `usr/lib/${'n'.repeat(120)}`];
  const pax = { 'SCHILY.xattr.security.capability': stand, 'SCHILY.xattr.security.ima': 'x', uid: '3000000' };
  const lower = await tarOf(
    folder('usr'),
    folder('usr/lib', { mode: 0o750, uid: 5 }),
    symlink('lib', 'usr/lib'),
    { ...app, name: 'gone' },
    { name: 'notes.tar.gz', contents: 'x' },
  );
  const upper = await tarOf({ ...app, name: 'lib/app', mode: 0o4711, gid: 9, pax }, hardLink(long, 'lib/app'), {
    name: '.wh.gone',
  });
  CAPABILITY.copy(upper, upper.indexOf(stand));
  const layout = new TestLayout(at('image'));
  const before = layout.document(layout.finish(layout.image([lower, upper])).json('index.json').manifests[0]);

  const { status, stderr } = await vtv('image', '--report', 'reports');
  t.is(status, 0);
  t.regex(stderr, /voids the IMA or EVM signature of usr\/lib\/app/);
  t.regex(stderr, /did not look into 1 archive: image\/notes.tar.gz/);
  t.true(fs.existsSync(at('reports/usr/lib/app.json')));
  const { config, layers } = layout.document(layout.json('index.json').manifests[0]);
  t.deepEqual(layers.slice(0, -1), before.layers);
  const added = gunzipSync(layout.follow(layers[2]));
  t.like(layout.document(config), {
    config: { Entrypoint: ['/app'], User: '7' },
    rootfs: { diff_ids: [lower, upper, added].map(sha256) },
    history: ['test', 'test', 'vtv-rewrite'].map((step) => ({ created_by: step })),
  });
  t.true(added.includes(Buffer.concat([Buffer.from('security.capability='), CAPABILITY])));
  const listing = await prepare(`tar --utc -tvf image/${blobName(layers[2])} | awk '{ $3 = $5 = ""; print }'`);
  t.deepEqual(listing.trim().split('\n'), [
    'drwxr-xr-x 0/0  2001-09-09  usr/',
    'drwxr-x--- 5/0  2001-09-09  usr/lib/',
    '-rws--x--x 3000000/9  2001-09-09  usr/lib/app',
    `hrws--x--x 3000000/9  2001-09-09  ${long} link to usr/lib/app`,
  ]);
  await prepare(`tar -C root --no-same-owner -xf image/${blobName(layers[2])}`);
  t.is((await run([await buildTill(), 'bad-pay'])).stdout, 'paid by vault\n');
  t.is((await run([at(`root/${long}`), 'bad-pay'])).signal, 'SIGABRT');
  t.like(await hardenPackage(at('image')), { isWritten: false, files: [{ status: 'intact' }] });
});

testWith('tar', 'zstd')('in what docker save writes, both lists change and other platforms stay', async (t) => {
  const { at, prepare } = await treeWith();
  const layout = new TestLayout(at('root'));
  const compress = (input: Buffer) => execFileSync('zstd', { input });
  const amd64 = layout.image([await tarOf(app)], { compress });
  const others = [
    layout.image([await tarOf(app)], { architecture: 'arm64' }),
    { ...amd64, digest: sha256(Buffer.of()), platform: { os: 'linux', architecture: 's390x' } },
    {
      ...layout.blob('manifest.v1+json', {}),
      platform: { os: 'unknown', architecture: 'unknown' },
      annotations: { 'vnd.docker.reference.digest': amd64.digest },
    },
  ];
  const annotations = { 'org.opencontainers.image.ref.name': '1.0' };
  layout.finish({ ...layout.blob('index.v1+json', { manifests: [amd64, ...others] }), annotations });
  const listed = ({ config, layers }: { config: never; layers: never[] }) => [
    { Config: blobName(config), RepoTags: ['shop:1.0'], Layers: layers.map(blobName) },
  ];
  layout.write('manifest.json', listed(layout.document(amd64)));
  await prepare('tar -C root -cf in.tar . && cp in.tar twin.tar');

  t.like(await inspectPackage(at('in.tar')), { files: [{ path: at('in.tar/app'), status: 'not-hardened' }] });
  const { warnings } = await hardenPackage(at('in.tar'), { output: at('out.tar') });
  t.regex(warnings.join(), /signatures and attestations/);
  await prepare('cmp in.tar twin.tar; "$@" twin.tar; cmp out.tar twin.tar; mkdir out; tar -C out -xf out.tar');
  const result = new TestLayout(at('out'));
  const [top] = result.json('index.json').manifests;
  const [hardened, ...rest] = result.document(top).manifests;
  t.deepEqual([top.annotations, rest], [annotations, others]);
  t.is(result.document(hardened).layers[1].mediaType, `${OCI}.layer.v1.tar+gzip`);
  t.deepEqual(result.json('manifest.json'), listed(result.document(hardened)));
  t.like(await checkPackage(at('out.tar')), { files: [{ status: 'intact' }] });
});

testWith()('each of several images gets its layer, in a new folder with -o', async (t) => {
  const { at, vtv, snapshot } = await treeWith();
  const layout = new TestLayout(at('root'));
  const [base, plain] = [await tarOf(app), { compress: (each: Buffer) => each }];
  layout.finish(layout.image([base], plain), layout.image([base, await tarOf(hardLink('b', 'app'))], plain));
  const before = await snapshot();
  t.regex((await vtv('root', '-o', 'new')).stdout, /^root: 1 program or library/);
  t.is(await snapshot(), before);
  const result = new TestLayout(at('new'));
  const counts = result.json('index.json').manifests.map((each: never) => result.document(each).layers.length);
  t.deepEqual(counts, [2, 3]);
  t.is((await vtv('check', 'new')).status, 0);
  t.regex((await vtv('root', '-o', 'new')).stderr, /new: it exists already/);
});

testWith()('an image is left whole if a file in it fails, or a blob is false', async (t) => {
  const { at, vtv, snapshot } = await treeWith();
  const layout = new TestLayout(at('root'));
  const image = layout.image([await tarOf(app, { name: 'cut', contents: till.subarray(0, 2000) })]);
  layout.finish(image);
  const before = await snapshot();
  const { status, stderr } = await vtv('root');
  t.is(status, 1);
  t.regex(stderr, /error: root\/cut: .*\n.*root: 1 file in it failed, so nothing was written\n$/);
  t.is(await snapshot(), before);

  layout.write(blobName(layout.document(image).layers[0]), await tarOf(app));
  await t.throwsAsync(checkPackage(at('root')), { message: /root: damaged image: the blob .* does not match/ });
  layout.finish({ ...image, digest: 'sha256:../../../outside' });
  await t.throwsAsync(checkPackage(at('root')), { message: /is no digest/ });
});
