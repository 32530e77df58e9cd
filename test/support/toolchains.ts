import { readFileSync, writeFileSync } from 'node:fs';
import { isInstalled, succeed } from './process.js';

const LLVM = '/usr/lib/llvm-16';

/** Debian installs LLVM's tools under versioned names. */
export function llvmTool(name: string): string {
  return [`${name}-16`, name].find(isInstalled) ?? `${name}-16`;
}

export const CLANG = llvmTool('clang++');

/** The tools that `testWith` must find for a command with these flags. */
export function toolsFor(compiler: string, flags: string[]): string[] {
  const needs: Record<string, string> = {
    '-fuse-ld=gold': 'ld.gold',
    '-fuse-ld=mold': 'ld.mold',
    '-fuse-ld=lld': llvmTool('ld.lld'),
    '-stdlib=libc++': `${LLVM}/lib/libc++.so`,
  };
  return [compiler, ...flags.flatMap((flag) => needs[flag] ?? [])];
}

/** GCC looks for `ld.lld`, which Debian keeps off the PATH. */
export function linkerFlags(linker: string): string[] {
  return [`-fuse-ld=${linker}`, ...(linker === 'lld' ? [`-B${LLVM}/bin`] : [])];
}

export function words(text: string): string[] {
  return text.split(/\s+/).filter(Boolean);
}

/** Leaves a file as `sstrip` does, with nothing but its segments to go by. */
export function dropSectionHeaders(path: string): void {
  const bytes = readFileSync(path);
  const tableOffset = Number(bytes.readBigUInt64LE(0x28));
  bytes.fill(0, 0x28, 0x30); // e_shoff
  bytes.fill(0, 0x3a, 0x40); // e_shentsize, e_shnum, e_shstrndx
  writeFileSync(path, bytes.subarray(0, tableOffset));
}

export interface ListedSymbol {
  name: string;
  address: number;
  size: number;
}

/** The defined symbols of a file, according to `nm`. */
export async function listSymbols(path: string, ...flags: string[]): Promise<ListedSymbol[]> {
  const listing = await succeed(['nm', '--defined-only', '--print-size', ...flags, path]);
  return [...listing.matchAll(/^([0-9a-f]{16}) (?:([0-9a-f]{16}) )?\S (.*)$/gm)].map(([, address, size, name]) => ({
    name,
    address: parseInt(address, 16),
    size: parseInt(size ?? '0', 16),
  }));
}
