// A unit's line table is a program whose run emits rows of address, file and line, in sequences of rising addresses.
import { posix } from 'node:path';
import { ByteReader } from '../../support/byte-reader.js';
import { type Range, upperBound } from '../../support/collections.js';
import { InputError, malformed } from '../../support/errors.js';
import { NumberList, type Numbers } from '../../support/number-list.js';
import { isLiveAddress } from './address-lists.js';
import { AT } from './constants.js';
import { RangeIndex } from '../containers.js';
import { type Encoding, readExtent, readNumber, readUnsigned, skipForm } from './forms.js';
import type { SourceLine } from '../types.js';
import type { Unit } from './unit.js';

const LNS = {
  extended: 0,
  copy: 1,
  advance_pc: 2,
  advance_line: 3,
  set_file: 4,
  negate_stmt: 6,
  const_add_pc: 8,
  fixed_advance_pc: 9,
};
const LNE = { end_sequence: 1, set_address: 2 };
const LNCT = { path: 1, directory_index: 2 };

interface Header {
  readonly instructionSize: number;
  readonly isStatementAtFirst: boolean;
  readonly lineBase: number;
  readonly lineRange: number;
  /** By standard opcode, from 1. The opcodes after these are special. */
  readonly operandCounts: Buffer;
  /** The parts of each path, which are joined only when it is asked for. */
  readonly files: readonly (readonly string[] | undefined)[];
}

interface PathEntry {
  path: string;
  directory: number;
}

interface Sequence extends Range {
  /** By row. Offsets count from the start of the sequence. */
  readonly offsets: Numbers;
  readonly files: Numbers;
  readonly lines: Numbers;
  /** The offsets of the rows that start a statement. */
  readonly statements: Numbers;
}

export interface LineTable {
  lineAt(address: number): SourceLine | undefined;
  startsStatement(address: number): boolean;
}

export function readLineTable(unit: Unit): LineTable {
  const { sequences, files } = readSequences(unit);
  return lookUpIn(new RangeIndex(sequences), files);
}

/** Where each stretch of a unit's code starts, and on which line. */
export function readSequenceStarts(unit: Unit): { address: number; line: number }[] {
  const { sequences } = readSequences(unit);
  return sequences
    .filter(({ start, end }) => end > start)
    .map(({ start, lines }) => ({ address: start, line: lines[0] }));
}

function readSequences(unit: Unit): { sequences: Sequence[]; files: Header['files'] } {
  const offset = unit.root.number(AT.stmt_list);
  if (offset === undefined) return { sequences: [], files: [] };
  const section = unit.source.sections.reader('line', offset);
  const { end, offsetSize } = readExtent(section);
  unit.source.limits.lineTables.spendOnce(unit.start, end - offset);
  const reader = new ByteReader(section.bytes.subarray(0, end), section.structure, section.position);
  const header = readHeader(reader, offsetSize, unit);
  const sequences: Sequence[] = [];
  while (!reader.atEnd) {
    const sequence = runSequence(reader, header);
    if (isLiveAddress(sequence.start)) sequences.push(sequence);
  }
  return { sequences, files: header.files };
}

function lookUpIn(sequences: RangeIndex<Sequence>, files: Header['files']): LineTable {
  const startsStatement = (address: number): boolean =>
    sequences
      .at(address)
      .some(
        ({ start, statements }) => statements[upperBound(statements, address - start, Number) - 1] === address - start,
      );
  const lineAt = (address: number): SourceLine | undefined => {
    const sequence = sequences.at(address).at(0);
    if (!sequence) return undefined;
    const row = upperBound(sequence.offsets, address - sequence.start, Number) - 1;
    const file = files[sequence.files[row]];
    // Line 0 marks code that belongs to no line.
    return file === undefined || sequence.lines[row] === 0
      ? undefined
      : { file: joinPath(file), line: sequence.lines[row] };
  };
  return { lineAt, startsStatement };
}

function readHeader(reader: ByteReader, offsetSize: number, unit: Unit): Header {
  const version = reader.u16();
  if (version < 2 || version > 5) throw new InputError('a DWARF line table has an unsupported version');
  if (version === 5) reader.skip(2);
  const programStart = readUnsigned(reader, offsetSize) + reader.position;
  const instructionSize = reader.u8();
  if (version >= 4) reader.skip(1);
  const isStatementAtFirst = reader.u8() !== 0;
  const lineBase = reader.i8();
  const lineRange = reader.u8();
  if (lineRange === 0) throw malformed(reader.structure, 'the line range is zero');
  const operandCounts = reader.take(reader.u8() - 1);
  const files = version === 5 ? readFiles(reader, { version, offsetSize }, unit) : readLegacyFiles(reader, unit);
  reader.position = programStart;
  return { instructionSize, isStatementAtFirst, lineBase, lineRange, operandCounts, files };
}

function joinPath(parts: readonly string[]): string {
  const root = parts.findLastIndex((part) => posix.isAbsolute(part));
  return posix.join(...parts.slice(Math.max(root, 0)));
}

function readFiles(reader: ByteReader, encoding: Encoding, unit: Unit): Header['files'] {
  const directories = readPathEntries(reader, encoding, unit).map(({ path }) => path);
  return readPathEntries(reader, encoding, unit).map(({ path, directory }) => [
    directories[0] ?? '',
    directory === 0 ? '' : (directories[directory] ?? ''),
    path,
  ]);
}

function readPathEntries(reader: ByteReader, encoding: Encoding, unit: Unit): PathEntry[] {
  const columns = Array.from({ length: reader.u8() }, () => ({ content: reader.uleb(), form: reader.uleb() }));
  const count = reader.uleb();
  if (count > reader.bytes.length - reader.position) throw malformed(reader.structure, 'it has too many files');
  return Array.from({ length: count }, () => {
    const entry: PathEntry = { path: '', directory: 0 };
    for (const { content, form } of columns) {
      if (content === LNCT.directory_index) entry.directory = readNumber(reader, form, encoding);
      else if (content !== LNCT.path) reader.position = skipForm(reader.bytes, reader.position, form, encoding);
      else entry.path = unit.source.limits.readString(unit.locateString(reader, form, encoding));
    }
    return entry;
  });
}

function readLegacyFiles(reader: ByteReader, unit: Unit): Header['files'] {
  const workingDirectory = unit.root.string(AT.comp_dir) ?? '';
  const directories = [''];
  for (let path = reader.cString(); path !== ''; path = reader.cString()) directories.push(path);
  const files: (string[] | undefined)[] = [undefined];
  for (let path = reader.cString(); path !== ''; path = reader.cString()) {
    const [directory] = [reader.uleb(), reader.uleb(), reader.uleb()];
    files.push([workingDirectory, directories[directory] ?? '', path]);
  }
  return files;
}

function runSequence(reader: ByteReader, header: Header): Sequence {
  const { instructionSize, lineBase, lineRange, operandCounts } = header;
  const [offsets, files, lines, statements] = [new NumberList(), new NumberList(), new NumberList(), new NumberList()];
  let isStatement = header.isStatementAtFirst;
  const firstSpecial = operandCounts.length + 1;
  let [start, address, file, line] = [0, 0, 1, 1];
  const emitRow = (): void => {
    if (offsets.length === 0) start = address;
    offsets.push(address - start);
    files.push(file);
    lines.push(line >>> 0);
    if (isStatement) statements.push(address - start);
  };
  const advanceAsFor = (special: number): void => {
    address += Math.floor((special - firstSpecial) / lineRange) * instructionSize;
  };
  for (;;) {
    const opcode = reader.u8();
    if (opcode >= firstSpecial) {
      advanceAsFor(opcode);
      line += lineBase + ((opcode - firstSpecial) % lineRange);
      emitRow();
    } else if (opcode === LNS.extended) {
      const instruction = new ByteReader(reader.take(reader.uleb()), reader.structure);
      const extended = instruction.u8();
      if (extended === LNE.end_sequence) break;
      if (extended === LNE.set_address) address = instruction.u64();
    } else if (opcode === LNS.copy) emitRow();
    else if (opcode === LNS.advance_pc) address += reader.uleb() * instructionSize;
    else if (opcode === LNS.advance_line) line += reader.sleb();
    else if (opcode === LNS.set_file) file = reader.uleb();
    else if (opcode === LNS.negate_stmt) isStatement = !isStatement;
    else if (opcode === LNS.const_add_pc) advanceAsFor(255);
    else if (opcode === LNS.fixed_advance_pc) address += reader.u16();
    else for (let count = operandCounts[opcode - 1]; count > 0; count--) reader.uleb();
  }
  return {
    start,
    end: address,
    offsets: offsets.toArray(),
    files: files.toArray(),
    lines: lines.toArray(),
    statements: statements.toArray(),
  };
}
