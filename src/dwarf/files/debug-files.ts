// Finds the file that holds a binary's DWARF or symbols. Types from another build would make correct calls fail their checks,
// so a separate file is used only if it can be shown to belong.
import { realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { crc32 } from 'node:zlib';
import { SHF } from '../../elf/constants.js';
import { ElfFile } from '../../elf/file.js';
import { findGnuNote, invertBuildId, NT_GNU_BUILD_ID } from '../../elf/notes.js';
import { hasSymbolTable } from '../../elf/symbols.js';
import { LimitError } from '../../support/allowance.js';
import { ByteReader } from '../../support/byte-reader.js';
import { chunksOf } from '../../support/byte-source.js';
import { InputError } from '../../support/errors.js';
import { openFile, visitFile } from '../../support/file-source.js';
import { alignUp } from '../../support/numbers.js';
import { cachedDebugFile } from './debuginfod-cache.js';
import { Diagnostics } from '../diagnostics.js';
import { hasDwarf } from './sections.js';
import { supplementIdOf, supplementLinkOf } from './supplement-link.js';
import { isPackage } from '../split/package.js';

export interface SearchOptions {
  /** The binary's own path, from which `.gnu_debuglink` is followed. */
  readonly path?: string;
  /** A debug file to use before any other. */
  readonly debugFile?: string;
  /** Stands in for `/usr/lib/debug`. */
  readonly debugRoot?: string;
}

export interface DebugFile {
  readonly elf: ElfFile;
  readonly path?: string;
  /** A `.dwp` file that was given in place of a debug file. */
  readonly package?: ElfFile;
}

const DEFAULT_ROOT = '/usr/lib/debug';
const DEEPEST_NAME = 16;

/** The first file that belongs to the binary and holds DWARF. */
export function findDebugFile(
  binary: ElfFile,
  options: SearchOptions,
  diagnostics: Diagnostics,
): DebugFile | undefined {
  const named = options.debugFile === undefined ? undefined : readElf(options.debugFile);
  if (named && isPackage(named)) {
    const skeletons = findDebugFile(binary, { ...options, debugFile: undefined }, diagnostics);
    if (!skeletons)
      diagnostics.warn(`ignoring debug file ${options.debugFile}: the binary has no DWARF that refers to it`);
    return skeletons && { ...skeletons, package: named };
  }
  let onlySymbols: DebugFile | undefined;
  for (const file of filesOfBuild(binary, named, options, diagnostics)) {
    if (hasDwarf(file.elf)) return file;
    if (file.elf !== binary) onlySymbols ??= file;
  }
  if (onlySymbols) diagnostics.warn(`debug file ${onlySymbols.path} holds no DWARF, only symbols`);
  return undefined;
}

/** The first separate file that belongs to the binary and has a symbol table. `findDebugFile` gives the warnings. */
export function findSymbolFile(binary: ElfFile, options: SearchOptions): DebugFile | undefined {
  const named = options.debugFile === undefined ? undefined : readElf(options.debugFile);
  for (const file of filesOfBuild(binary, named, options, Diagnostics.silent()))
    if (file.elf !== binary && hasSymbolTable(file.elf)) return file;
  return undefined;
}

/** In the order of preference, and each read only when its turn comes. The binary is among them. */
function* filesOfBuild(
  binary: ElfFile,
  named: ElfFile | undefined,
  options: SearchOptions,
  diagnostics: Diagnostics,
): Iterable<DebugFile> {
  const accept = (elf: ElfFile, path: string): DebugFile[] => {
    const objection = diagnostics.attempt<string | undefined>('it cannot be checked', () => objectTo(elf, binary));
    if (objection === undefined) return [{ elf, path }];
    diagnostics.warn(`ignoring debug file ${path}: ${objection}`);
    return [];
  };
  if (named) yield* accept(named, options.debugFile!);
  yield { elf: binary, path: options.path };
  for (const path of diagnostics.attempt([], () => usualPlaces(binary, options)))
    yield* diagnostics.attempt([], () => (isFile(path) ? accept(readElf(path), path) : []));
}

export function findSupplement({ elf, path }: DebugFile, options: SearchOptions): ElfFile | undefined {
  const link = supplementLinkOf(elf);
  if (!link) return undefined;
  const { name, id } = link;
  const root = options.debugRoot ?? DEFAULT_ROOT;
  const folder = path === undefined ? root : folderOf(path);
  const places = [
    name.startsWith(`${DEFAULT_ROOT}/`) ? join(root, name.slice(DEFAULT_ROOT.length)) : resolve(folder, name),
    buildIdPath(root, id),
    // The name is where it will be installed. In a staged tree, any folder above may stand for any part of that path.
    ...foldersFrom(folder).flatMap((above) => [
      buildIdPath(above, id),
      ...name
        .split('/')
        .slice(-DEEPEST_NAME)
        .map((_, index, parts) => join(above, ...parts.slice(index))),
    ]),
    cachedDebugFile(id),
  ];
  for (const place of places) {
    const supplement = readIfElf(place);
    if (supplement && supplementIdOf(supplement) === id) return supplement;
  }
  throw new InputError(`the supplementary debug file ${name} is missing or from another build`);
}

function foldersFrom(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...foldersFrom(dirname(folder))];
}

/** For one of the usual places, where another kind of file is no cause for complaint. */
export function readIfElf(path: string): ElfFile | undefined {
  try {
    return readElf(path);
  } catch {
    return undefined;
  }
}

function usualPlaces(binary: ElfFile, { path, debugRoot = DEFAULT_ROOT }: SearchOptions): string[] {
  const buildId = buildIdOf(binary);
  const places = buildId ? [buildIdPath(debugRoot, buildId)] : [];
  const name = readDebugLink(binary)?.name;
  if (name === undefined || path === undefined) return places;
  const folder = folderOf(path);
  const linked = [folder, join(folder, '.debug'), join(debugRoot, folder)].map((place) => join(place, name));
  return [...places, ...linked.filter((place) => place !== join(folder, basename(path)))];
}

/** Says why `candidate` is not the debug file of `binary`, if it is not. */
export function objectTo(candidate: ElfFile, binary: ElfFile): string | undefined {
  if (!hasDwarf(candidate) && !hasSymbolTable(candidate)) return 'it holds no DWARF and no symbols';
  // The build id outranks the checksum, which compressing the debug file or running dwz on it changes.
  const [wanted, found] = [binary, candidate].map((file) => findGnuNote(file, NT_GNU_BUILD_ID));
  const isSameBuild = wanted && (found?.equals(wanted) || found?.equals(invertBuildId(wanted)));
  if (wanted) return isSameBuild ? undefined : "its build id differs from the binary's";
  const link = readDebugLink(binary);
  if (link) return link.checksum === checksumOf(candidate) ? undefined : 'its checksum differs from .gnu_debuglink';
  return layoutOf(candidate) === layoutOf(binary) ? undefined : "its sections differ from the binary's";
}

function checksumOf({ source }: ElfFile): number {
  let checksum = 0;
  for (const chunk of chunksOf(source)) checksum = crc32(chunk, checksum);
  return checksum;
}

function layoutOf(file: ElfFile): string {
  const loaded = file.sections.filter((section) => section.flags & SHF.ALLOC);
  return loaded.map(({ name, address, size }) => `${name} ${address} ${size}`).join();
}

export function readDebugLink(binary: ElfFile): { name: string; checksum: number } | undefined {
  const section = binary.section('.gnu_debuglink');
  if (!section) return undefined;
  const reader = new ByteReader(binary.contentsOf(section), section.name);
  const name = basename(reader.cString());
  reader.position = alignUp(reader.position, 4);
  return { name, checksum: reader.u32() };
}

export function buildIdOf(file: ElfFile): string | undefined {
  return findGnuNote(file, NT_GNU_BUILD_ID)?.toString('hex');
}

function buildIdPath(root: string, buildId: string): string {
  return join(root, '.build-id', buildId.slice(0, 2), `${buildId.slice(2)}.debug`);
}

export function folderOf(path: string): string {
  return dirname(isFile(path) ? realpathSync(path) : resolve(path));
}

/** The binary chooses some of the paths, and reading a device or a pipe might never end. */
export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Reads only the headers. `isOneOfMany` keeps no descriptor open. */
export function readElf(path: string, { isOneOfMany = false } = {}): ElfFile {
  try {
    if (!statSync(path).isFile()) throw new InputError('not a regular file');
    return new ElfFile(isOneOfMany ? visitFile(path) : openFile(path, path).contents);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const Failure = error instanceof LimitError ? LimitError : InputError;
    throw new Failure(`cannot read debug file ${path}: ${code === 'ENOENT' ? 'no such file' : message}`, {
      cause: error,
    });
  }
}
