// The files that are mutated.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { harden } from '../../src/rewrite.js';
import { ROOT, succeed } from '../support/commands.js';
import { inScratchFolder } from '../support/folders.js';

interface Recipe {
  flags: string;
  compiler?: string;
  source?: string;
  finish?: (bytes: Buffer) => Buffer | Promise<Buffer>;
}

const CLANG = 'clang++-16';
const LLD = '-fuse-ld=lld-16';
const FREESTANDING = { source: 'freestanding.cc' };

/** Zeroes `e_shoff`, `e_shentsize`, `e_shnum` and `e_shstrndx`. */
const dropSectionHeaders = (bytes: Buffer) => bytes.fill(0, 0x28, 0x30).fill(0, 0x3a, 0x40);

const RECIPES: Record<string, Recipe> = {
  'gcc-pie': { flags: '-O2 -g' },
  'gcc-fixed': { flags: '-O0 -gdwarf-4 -fno-pie -no-pie -Wl,--hash-style=sysv' },
  'gcc-library': { flags: '-O2 -g -gz -fPIC -shared -Wl,-z,pack-relative-relocs,--default-symver' },
  'gcc-zstd': { flags: '-O2 -g -Wl,--compress-debug-sections=zstd' },
  'gcc-type-units': { flags: '-O2 -gdwarf-4 -fdebug-types-section -fuse-ld=gold' },
  'gcc-stripped': { flags: '-O2 -s -fno-rtti -fcf-protection' },
  'gcc-headless': { flags: '-O2 -s', finish: dropSectionHeaders },
  'gcc-static': { ...FREESTANDING, flags: '-O2 -g -nostdlib -static' },
  'gcc-static-pie': { ...FREESTANDING, flags: '-O2 -nostdlib -static-pie' },
  'gcc-object': { flags: '-O2 -c' },
  'gcc-hardened': { flags: '-O2 -g', finish: async (bytes) => (await harden(bytes)).bytes },
  'clang-pie': { compiler: CLANG, flags: `-O2 -g ${LLD}` },
  'clang-fixed': { compiler: CLANG, flags: `-O1 -s -fno-pie -no-pie ${LLD}`, finish: dropSectionHeaders },
  'clang-library': { compiler: CLANG, flags: '-O2 -gdwarf-4 -fPIC -shared -Wl,--hash-style=both' },
  'clang-object': { compiler: CLANG, flags: '-O0 -c -fno-pic -fdata-sections' },
};

export const SUBJECTS = Object.keys(RECIPES);

export function toolsOf(subject: string): string[] {
  const { compiler = 'g++', flags } = RECIPES[subject];
  return flags.includes(LLD) ? [compiler, 'ld.lld-16'] : [compiler];
}

/** The same bytes in any checkout, so that a seed means the same to all who have the same toolchain. */
export function buildSubject(subject: string): Promise<Buffer> {
  const { flags, compiler = 'g++', source = 'subject.cc', finish = (bytes) => bytes } = RECIPES[subject];
  const cwd = join(ROOT, 'fixtures', 'fuzz');
  return inScratchFolder(async (folder) => {
    const output = join(folder, subject);
    await succeed([compiler, '-w', ...flags.split(' '), `-ffile-prefix-map=${cwd}=.`, source, '-o', output], { cwd });
    return finish(readFileSync(output));
  });
}
