// The ways in which a case is built. To add one, add a line.
import type { HardenOptions } from '../../src/options.js';
import { CLANG, linkerFlags, toolsFor, words } from '../support/toolchains.js';

export interface Build {
  name: string;
  compiler: string;
  /** Builds that differ only in what follows these share their object files. */
  compileFlags: string[];
  linkFlags: string[];
  /** What is taken from each linked file before it is hardened. */
  without?: 'symbols' | 'section headers';
  options?: HardenOptions;
}

type Recipe = [compiler: string, compile: string, link?: string, rest?: Pick<Build, 'without' | 'options'>];

const GCC = 'g++';
/** It has no C++ library, so `parts/bare-runtime.cc` stands in for one. */
export const MUSL = 'musl-gcc';
const BARE = '-O2 -fno-exceptions -fno-threadsafe-statics';
const SECTIONS = '-O2 -g -ffunction-sections';
const NO_UNWIND_TABLES = '-O2 -fno-exceptions -fno-asynchronous-unwind-tables -ffunction-sections';
const STRIPPED = { without: 'symbols' } as const;

const RECIPES: Record<string, Recipe> = {
  'gcc-O2': [GCC, '-O2'],
  'gcc-O2-stripped': [GCC, '-O2', '', STRIPPED],
  'gcc-O2-g': [GCC, SECTIONS],
  'gcc-O0-g': [GCC, '-O0 -g'],
  'gcc-O0-stripped': [GCC, '-O0 -g', '', STRIPPED],
  'gcc-O0-atom': [GCC, '-O0 -g -mtune=atom'],
  'gcc-O1': [GCC, '-O1'],
  'gcc-Os': [GCC, '-Os'],
  'gcc-O3-cet-no-plt': [GCC, '-O3 -fcf-protection=full -fno-plt', '-Wl,-z,now'],
  'gcc-lto-g': [GCC, '-O2 -g -flto'],
  'gcc-no-pie': [GCC, '-O2 -fno-pie', '-no-pie'],
  'gcc-no-pie-stripped': [GCC, '-O2 -fno-pie', '-no-pie', STRIPPED],
  'gcc-no-rtti-g': [GCC, '-O2 -g -fno-rtti'],
  'gcc-no-rtti-stripped': [GCC, '-O2 -g -fno-rtti', '', STRIPPED],
  'gcc-no-exceptions': [GCC, '-O2 -fno-exceptions'],
  'gcc-no-unwind-stripped': [GCC, NO_UNWIND_TABLES, '-Wl,--gc-sections', STRIPPED],
  'gcc-retpoline': [GCC, '-O2 -fcf-protection=none -mindirect-branch=thunk -mfunction-return=thunk'],
  'gcc-retpoline-inline': [GCC, '-O2 -fcf-protection=none -mindirect-branch=thunk-inline'],
  'gcc-large-model': [GCC, '-O2 -mcmodel=large'],
  'gcc-static-libstdc++': [GCC, '-O2', '-static-libstdc++ -static-libgcc', STRIPPED],
  'gcc-relr-2mb-pages': [GCC, '-O2', '-Wl,-z,pack-relative-relocs,-z,max-page-size=0x200000', STRIPPED],
  'gcc-no-relro-sysv-hash': [GCC, '-O2', '-Wl,-z,norelro,-z,noseparate-code,--hash-style=sysv'],
  'gcc-no-section-headers': [GCC, '-O2', '', { without: 'section headers' }],
  'gcc-verify-std': [GCC, '-O2', '', { options: { verify: 'std' } }],
  'gcc-gold-no-pie': [GCC, '-O2 -fno-pie', '-no-pie -fuse-ld=gold'],
  'gcc-gold-icf': [GCC, SECTIONS, '-fuse-ld=gold -Wl,--icf=all'],
  'gcc-lld-icf': [GCC, '-O2 -ffunction-sections', `${linkerFlags('lld').join(' ')} -Wl,--icf=all`],
  'gcc-mold': [GCC, '-O2', '-fuse-ld=mold'],
  'gcc-mold-no-pie-g': [GCC, '-O0 -g -fno-pie', '-no-pie -fuse-ld=mold'],
  'gcc-mold-icf-stripped': [GCC, SECTIONS, '-fuse-ld=mold -Wl,--icf=all', STRIPPED],
  'gcc-static-stripped': [GCC, '-O2', '-static', STRIPPED],
  'gcc-static-pie': [GCC, '-O2', '-static-pie'],
  'clang-O0-g': [CLANG, '-O0 -g'],
  'clang-O1': [CLANG, '-O1'],
  'clang-Os-no-pie': [CLANG, '-Os -fno-pie', '-no-pie -fuse-ld=lld'],
  'clang-O3-cet-no-plt': [CLANG, '-O3 -fcf-protection=full -fno-plt'],
  'clang-lto-g': [CLANG, '-O2 -g -flto', '-fuse-ld=lld'],
  'clang-no-rtti-no-exceptions': [CLANG, '-O2 -fno-rtti -fno-exceptions', '', STRIPPED],
  'clang-retpoline': [CLANG, '-O2 -mretpoline', '-fuse-ld=lld -Wl,-z,retpolineplt'],
  'clang-large-model': [CLANG, '-O2 -mcmodel=large', '', STRIPPED],
  'clang-lld-icf': [CLANG, SECTIONS, '-fuse-ld=lld -Wl,--icf=all'],
  'clang-lld-icf-stripped': [CLANG, SECTIONS, '-fuse-ld=lld -Wl,--icf=all', STRIPPED],
  'clang-mold-icf': [CLANG, SECTIONS, '-fuse-ld=mold -Wl,--icf=all -Wl,--gc-sections'],
  'clang-mold-g': [CLANG, SECTIONS, '-fuse-ld=mold'],
  'clang-libc++-stripped': [CLANG, '-O2 -stdlib=libc++', '-fuse-ld=lld', STRIPPED],
  musl: [MUSL, BARE],
  'musl-static-stripped': [MUSL, BARE, '-static', STRIPPED],
};

export const BUILDS: Build[] = Object.entries(RECIPES).map(([name, [compiler, compile, link = '', rest]]) => ({
  name,
  compiler,
  compileFlags: words(compile),
  linkFlags: words(link),
  ...rest,
}));

export function buildNamed(name: string): Build {
  const build = BUILDS.find((each) => each.name === name);
  if (!build) throw new Error(`there is no build named ${name}`);
  return build;
}

export function toolsOf({ compiler, compileFlags, linkFlags }: Build): string[] {
  return toolsFor(compiler, [...compileFlags, ...linkFlags]);
}

const has = (build: Build, ...flags: string[]) =>
  flags.some((flag) => build.compileFlags.includes(flag) || build.linkFlags.includes(flag));

/** What a case may ask of a build. */
const TRAITS: Record<string, (build: Build) => boolean> = {
  clang: (build) => build.compiler === CLANG,
  /** With glibc, and a C++ standard library. */
  hosted: (build) => build.compiler !== MUSL,
  dynamic: (build) => !has(build, '-static', '-static-pie'),
  'libstdc++.so': (build) => meets(build, ['hosted', 'dynamic']) && !has(build, '-stdlib=libc++', '-static-libstdc++'),
  // GCC's inline thunks have no unwind rules, so nothing can be thrown through them.
  exceptions: (build) => !has(build, '-fno-exceptions', '-mindirect-branch=thunk-inline'),
  'unwind-tables': (build) => !has(build, '-fno-asynchronous-unwind-tables'),
  rtti: (build) => !has(build, '-fno-rtti'),
  relro: (build) => !build.linkFlags.some((flag) => flag.includes('norelro')),
  lto: (build) => has(build, '-flto'),
  'large-model': (build) => has(build, '-mcmodel=large'),
  folded: (build) => has(build, '-Wl,--icf=all'),
  /** The linker might have folded functions, and a small program does not show that it has not. */
  foldable: (build) => has(build, '-fuse-ld=gold', '-fuse-ld=lld', '-fuse-ld=mold'),
  retpoline: (build) => has(build, '-mretpoline', '-mindirect-branch=thunk', '-mindirect-branch=thunk-inline'),
  mold: (build) => has(build, '-fuse-ld=mold'),
  'for-size': (build) => has(build, '-Os'),
  stripped: (build) => build.without !== undefined,
  'section-headers': (build) => build.without !== 'section headers',
  /** Symbols name every function, and RTTI the vtables. gold drops local names as it folds their code. */
  symbols: (build) => meets(build, ['!stripped', 'rtti']) && !(has(build, '-fuse-ld=gold') && meets(build, ['folded'])),
  /** Even without RTTI, it shows that a call through a plain structure is no site. */
  'any-dwarf': (build) => has(build, '-g') && meets(build, ['!stripped']),
  dwarf: (build) => meets(build, ['any-dwarf', 'symbols']),
};

/** Each condition is a trait, or `!` and a trait that the build must lack. */
export function meets(build: Build, conditions: string[]): boolean {
  return conditions.every((condition) => {
    const trait = TRAITS[condition.replace(/^!/, '')];
    if (!trait) throw new Error(`no build has the trait "${condition}"`);
    return trait(build) !== condition.startsWith('!');
  });
}
