import fs from 'node:fs';
import { IS_ROOT } from '../cli/command.js';
import { ROOT, run, succeed, testWith } from '../support/process.js';
import { INTACT, stateOf, treeWith, UNHARDENED, usedDwarf } from '../tree/trees.js';
import { installCommand, recipe } from './manual.js';

testWith('umoci', 'unshare')("the manual's steps give an image that is protected and needs nothing more", async (t) => {
  const { at, cwd, prepare } = await treeWith('app');
  await prepare(`tar -C root -cf layer.tar .; umoci init --layout image; umoci new --image image:1
    umoci raw add-layer --image image:1 layer.tar; tar -C image -cf image.tar .`);
  const steps = recipe('A container image').match(/^vtv-rewrite .*/gm)!;
  t.is(steps.length, 2);
  const env = { PATH: installCommand(cwd) };
  for (const step of steps) await succeed(['sh', '-c', step], { cwd, env });
  // The libraries come only now, as hardening them would take seconds.
  await prepare(`mkdir loaded; tar -C loaded -xf image.tar; umoci unpack --rootless --image loaded:1 bundle
    for each in root bundle/rootfs; do cp --parents $(ldd root/app | grep -o '/[^ ]*') $each; done`);
  const enter = (root: string) => [
    'unshare',
    ...(IS_ROOT ? [] : ['-r']),
    `--root=${at(root)}`,
    '/app',
    'pay',
    'bad-pay',
  ];
  t.like(await run(enter('root')), { stdout: 'paid by card\npaid by vault\n' });
  t.like(await run(enter('bundle/rootfs')), { signal: 'SIGABRT', stdout: 'paid by card\n' });
});

testWith('dh', 'dpkg-buildpackage')("the manual's debian/rules gives a hardened, stripped package", async (t) => {
  const { at, cwd, prepare } = await treeWith('till');
  const maintainer = 'Test <test@example.invalid>';
  fs.mkdirSync(at('root/debian'));
  for (const [name, contents] of Object.entries({
    rules: recipe('debhelper'),
    install: 'till usr/bin\n',
    changelog: `till (1) unstable; urgency=low\n\n  * Test.\n\n -- ${maintainer}  Thu, 01 Jan 2015 00:00:00 +0000\n`,
    control: `Source: till\nMaintainer: ${maintainer}\nBuild-Depends: debhelper-compat (= 13)\nRules-Requires-Root: no

Package: till\nArchitecture: any\nDescription: test\n`,
  })) {
    fs.writeFileSync(at(`root/debian/${name}`), contents, { mode: name === 'rules' ? 0o755 : 0o644 });
  }
  const build = (options: string) =>
    succeed(['dpkg-buildpackage', '-b', '-d', '-uc', '-nc'], {
      cwd: at('root'),
      env: { PATH: installCommand(cwd), DEB_BUILD_OPTIONS: options },
    });
  // This takes dh_dwz and its hooks out of the sequence, as level 14 does, and dh_strip too.
  await build('nostrip');
  await prepare('dpkg-deb -x till_1_amd64.deb unstripped; cd root; dh_clean');
  t.like(stateOf(at('unstripped/usr/bin/till')), INTACT);
  await build('');
  t.notRegex(await prepare('dpkg-deb -x till_1_amd64.deb unpacked; readelf -S unpacked/usr/bin/till'), /debug_info/);
  t.true(await usedDwarf(at('unpacked/usr/bin/till')));
  t.is((await run([at('unpacked/usr/bin/till'), 'bad-pay'])).signal, 'SIGABRT');
});

testWith('cmake')('vtv_harden_tree hardens one installed folder, and its failure fails the installation', async (t) => {
  const { at, cwd } = await treeWith('vendor');
  fs.writeFileSync(at('root/my rules'), 'fun:shop::checkout\n');
  fs.writeFileSync(
    at('root/CMakeLists.txt'),
    `cmake_minimum_required(VERSION 3.17)\nproject(p NONE)\ninclude("${ROOT}/cmake/VtvHarden.cmake")
    install(PROGRAMS vendor DESTINATION "lib/my shop")\ninstall(PROGRAMS vendor DESTINATION bin)
    vtv_harden_tree("lib/my shop" DEBUGINFOD IGNORE "my rules" MIN_COVERAGE 50 REPORT reports)\n`,
  );
  await succeed(['cmake', '-S', 'root', '-B', 'build'], { cwd });
  await succeed(['cmake', '--install', 'build', '--prefix', '/opt'], { cwd, env: { DESTDIR: at('staged') } });
  t.like(stateOf(at('staged/opt/lib/my shop/vendor')), { ...INTACT, calls: { skipped: 1 } });
  t.like(stateOf(at('staged/opt/bin/vendor')), UNHARDENED);
  t.true(fs.existsSync(at('build/reports/vendor.json')));
  fs.writeFileSync(at('root/my rules'), 'fun:*\n');
  const { status, stderr } = await run(['cmake', '--install', 'build', '--prefix', 'relative'], { cwd });
  t.not(status, 0);
  t.regex(stderr, /relative\/lib\/my shop\/vendor: .*below --min-coverage 50/);
});

testWith('cmake')('vtv_harden_tree hardens a component, and passes over one that lacks the folder', async (t) => {
  const { at, cwd } = await treeWith('vendor');
  fs.writeFileSync(
    at('root/CMakeLists.txt'),
    `cmake_minimum_required(VERSION 3.17)\nproject(p NONE)\ninclude("${ROOT}/cmake/VtvHarden.cmake")
    install(PROGRAMS vendor DESTINATION lib/shop COMPONENT runtime)
    install(FILES CMakeLists.txt DESTINATION share COMPONENT docs)\nvtv_harden_tree(lib/shop)\n`,
  );
  await succeed(['cmake', '-S', 'root', '-B', 'build'], { cwd });
  for (const name of ['docs', 'runtime']) {
    await succeed(['cmake', '--install', 'build', '--prefix', name, '--component', name], { cwd });
  }
  t.like(stateOf(at('runtime/lib/shop/vendor')), INTACT);
});
