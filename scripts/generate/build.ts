// Random ways to compile and link a generated program.
import { Random } from './random.js';

export const PROGRAM = 'program';
export const LIBRARY = 'libother.so';

export interface Build {
  readonly family: Family;
  readonly compiler: string;
  readonly linker: keyof typeof LINKERS;
  readonly flags: readonly string[];
  /** For the executable alone. */
  readonly programFlags: readonly string[];
  readonly hasLibrary: boolean;
  /** The files to harden; the others stay as they are. */
  readonly hardened: readonly string[];
  /** Whether it is built twice, the second time by the profile of a run. */
  readonly isGuided: boolean;
}

type Family = 'gcc' | 'clang';

/** What a seed does not decide. */
export interface Toolchain {
  readonly compilers: Readonly<Record<Family, string>>;
  readonly flags: Readonly<Record<Family, readonly string[]>>;
  readonly isGuided: boolean;
}

export const DEBIAN: Toolchain = {
  compilers: { gcc: 'g++', clang: 'clang++-16' },
  flags: { gcc: [], clang: [] },
  isGuided: false,
};

/** Debian's lld-16 puts no plain `ld.lld` on the path. */
const LLD_FOLDER = '/usr/lib/llvm-16/bin';
const LINKERS = { bfd: 'ld.bfd', gold: 'ld.gold', lld: `${LLD_FOLDER}/ld.lld`, mold: 'ld.mold' };

const OCCASIONAL_FLAGS = [
  '-fno-rtti',
  '-fno-plt',
  '-fcf-protection',
  '-fno-omit-frame-pointer',
  '-fvisibility-inlines-hidden',
];

export function randomBuild(seed: number, toolchain = DEBIAN): Build {
  const random = new Random(`build ${seed}`);
  const family = random.pick(['gcc', 'clang'] as const);
  const linker = random.pick(['bfd', 'bfd', 'gold', 'lld', 'mold'] as const);
  const hasLibrary = random.chance(0.25);
  const flags = [
    random.pick(['-O0', '-O1', '-O2', '-O2', '-O2', '-O3', '-Os', '-Os']),
    random.pick(['-g', '-g', '-g', '-gdwarf-4', '-g0']),
    `-fuse-ld=${linker}`,
    ...random.some(OCCASIONAL_FLAGS, 0.15),
  ];
  if (linker === 'lld') flags.push(`-B${LLD_FOLDER}`);
  // lld cannot read GCC's intermediate code, and is the only linker that reads Clang's without a plugin.
  if ((family === 'gcc') !== (linker === 'lld') && random.chance(0.35)) flags.push('-flto');
  if (linker !== 'bfd' && random.chance(0.7))
    flags.push('-ffunction-sections', `-Wl,--icf=${random.pick(['all', 'all', 'safe'])}`);
  if (random.chance(0.2)) flags.push('-fdata-sections', '-Wl,--gc-sections');
  // TLS descriptors matter most in a library: in an executable the linker relaxes them away.
  if (family === 'gcc' && random.chance(hasLibrary ? 0.7 : 0.2)) flags.push('-mtls-dialect=gnu2');
  return {
    family,
    compiler: toolchain.compilers[family],
    isGuided: toolchain.isGuided,
    linker,
    flags: [...flags, ...toolchain.flags[family]],
    programFlags: random.chance(0.3) ? ['-fno-pie', '-no-pie'] : ['-fpie', '-pie'],
    hasLibrary,
    hardened: hasLibrary ? random.pick([[PROGRAM, LIBRARY], [PROGRAM, LIBRARY], [PROGRAM], [LIBRARY]]) : [PROGRAM],
  };
}

/** The same program with its undefined behaviour, if it has any, made fatal. */
export function sanitizedBuild(): Build {
  const flags = ['-O0', '-g0', '-fsanitize=address,undefined', '-fno-sanitize-recover=all'];
  const plain = { programFlags: [], hasLibrary: false, hardened: [], isGuided: false };
  return { family: 'gcc', compiler: 'g++', linker: 'bfd', flags, ...plain };
}

export function toolsFor({ compiler, linker }: Build): string[] {
  return [compiler, LINKERS[linker]];
}

/** To be run in the folder that holds the sources. */
export function commandsFor(build: Build): string[][] {
  if (!build.isGuided) return compileWith(build);
  const trialRun = [...compileWith(build, '-fprofile-generate=counts'), [`./${PROGRAM}`]];
  if (build.family === 'gcc') return [...trialRun, ...compileWith(build, '-fprofile-use=counts')];
  const merge = [build.compiler.replace('clang++', 'llvm-profdata'), 'merge', '-o', 'counts.profdata', 'counts'];
  return [...trialRun, merge, ...compileWith(build, '-fprofile-use=counts.profdata')];
}

function compileWith({ compiler, flags, programFlags, hasLibrary }: Build, ...moreFlags: string[]): string[][] {
  const compile = [compiler, '-std=c++17', '-w', ...flags, ...moreFlags];
  const program = [...compile, ...programFlags, '-o', PROGRAM, 'main.cc'];
  if (!hasLibrary) return [[...program, 'other.cc']];
  return [
    [...compile, '-fPIC', '-shared', '-o', LIBRARY, 'other.cc'],
    [...program, '-L.', '-lother', '-Wl,-rpath,$ORIGIN'],
  ];
}
