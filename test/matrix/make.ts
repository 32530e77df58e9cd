// Compiles and links a case.
import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder, succeed } from '../support/process.js';
import { dropSectionHeaders } from '../support/toolchains.js';
import { type Build, MUSL } from './builds.js';
import { type Case, part, PROGRAM, type Source } from './cases.js';

const EXECUTABLE_ONLY = ['-fno-pie', '-no-pie'];
const objectFolder = scratchFolder();
const objects = new Map<string, string>();

/** Where a file is kept as the linker left it, symbols and all. */
export function asLinked(folder: string, file: string): string {
  return join(folder, `${file}.linked`);
}

/** Puts the case's files in a new folder, from which they run, and returns their names. */
export async function make(subject: Case, build: Build, folder: string): Promise<string[]> {
  mkdirSync(folder);
  const link = async (file: string, sources: Source[], flags: string[], isShared: boolean) => {
    const suited = (all: string[]) => (isShared ? all.filter((flag) => !EXECUTABLE_ONLY.includes(flag)) : all);
    const compileFlags = suited([...build.compileFlags, ...subject.flags, ...(isShared ? ['-fPIC'] : [])]);
    const runtime = build.compiler === MUSL ? [{ path: part('bare-runtime.cc'), flags: [] }] : [];
    const inputs = [];
    for (const source of [...sources, ...runtime])
      inputs.push(await compileObject(build.compiler, compileFlags, source));
    const path = join(folder, file);
    await succeed([build.compiler, '-w', ...compileFlags, ...inputs, ...suited(build.linkFlags), ...flags, '-o', path]);
    copyFileSync(path, asLinked(folder, file));
    if (build.without) await succeed(['strip', path]);
  };

  for (const shared of subject.sharedObjects)
    await link(shared.file, [shared], ['-shared', `-Wl,-soname,${shared.file}`, `-L${folder}`, ...shared.flags], true);
  for (const name of subject.systemLibraries)
    copyFileSync((await succeed([build.compiler, `-print-file-name=${name}`])).trim(), join(folder, name));

  const linked = subject.sharedObjects.filter(({ isLinked }) => isLinked).map(({ file }) => join(folder, file));
  const others = [...subject.sharedObjects.map(({ file }) => file), ...subject.systemLibraries];
  const search = others.length > 0 ? ['-Wl,-rpath,$ORIGIN,--no-as-needed'] : [];
  await link(PROGRAM, subject.sources, [...search, ...linked, ...subject.linkFlags], false);

  // A linker cannot read a library that has no section headers, so they go last.
  if (build.without === 'section headers')
    for (const file of [PROGRAM, ...others]) dropSectionHeaders(join(folder, file));
  return [PROGRAM, ...others];
}

async function compileObject(compiler: string, flags: string[], source: Source): Promise<string> {
  const language = source.path.endsWith('.c') ? ['-x', 'c'] : ['-std=c++17'];
  const command = [compiler, '-w', '-c', ...language, ...flags, ...source.flags, source.path];
  const key = command.join(' ');
  if (!objects.has(key)) {
    const output = join(objectFolder, `${objects.size}.o`);
    await succeed([...command, '-o', output]);
    objects.set(key, output);
  }
  return objects.get(key)!;
}
