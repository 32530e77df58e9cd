// A unit's line table is a program whose run emits rows of address, file and line, in sequences of rising addresses.
// One run finds the sequences. Only those that are asked about are run again, for their rows.
import { posix } from 'node:path';
import { ByteReader } from '../../support/byte-reader.js';
import { countUpTo, getOrCreate, type Range } from '../../support/collections.js';
import { InputError, malformed } from '../../support/errors.js';
import { isLiveAddress } from './address-lists.js';
import { AT, FORM } from './constants.js';
import { RangeIndex, RecentCache } from '../containers.js';
import type { DebugSection } from '../files/section.js';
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
const SEQUENCES_KEPT = 64;
const FILE_LISTS_KEPT = 16;

interface Header extends Encoding {
  readonly instructionSize: number;
  readonly isStatementAtFirst: boolean;
  readonly lineBase: number;
  readonly lineRange: number;
  /** By standard opcode, from 1. The opcodes after these are special. */
  readonly operandCounts: readonly number[];
  /** Where the lists of directories and files start, and where the program does. */
  readonly paths: number;
  readonly program: number;
}

/** The parts of each file's path, which are joined only when it is asked for. */
type Files = readonly (readonly string[] | undefined)[];

interface PathEntry {
  path: string;
  directory: number;
}

interface Sequence extends Range {
  /** Where its part of the program lies in the table. */
  readonly position: number;
  readonly size: number;
  readonly firstLine: number;
}

/** By column. Offsets count from the start of the sequence. */
interface Rows {
  readonly offsets: number[];
  readonly files: number[];
  readonly lines: number[];
  /** The offsets of the rows that start a statement. */
  readonly statements: number[];
}

/** What is large, and can be read again. */
export class LineCaches {
  readonly rows = new RecentCache<Sequence, Rows>(SEQUENCES_KEPT);
  readonly files = new RecentCache<LineTable, Files>(FILE_LISTS_KEPT);
}

export function readLineTable(unit: Unit, caches: LineCaches): LineTable | undefined {
  const offset = unit.root.number(AT.stmt_list);
  if (offset === undefined) return undefined;
  const section = unit.source.sections.named('line');
  const { contents, end, offsetSize } = readExtent(section, offset);
  unit.source.limits.lineTables.spendOnce(unit.start, end - offset);
  return new LineTable(unit, section.slice(contents, end - contents), offsetSize, caches);
}

export class LineTable {
  private readonly header: Header;
  private readonly sequences: Sequence[] = [];
  private index: RangeIndex<Sequence> | undefined;
  private readonly paths = new Map<number, string | undefined>();

  constructor(
    private readonly unit: Unit,
    private readonly contents: DebugSection,
    offsetSize: number,
    private readonly caches: LineCaches,
  ) {
    const reader = this.readerOf(0, contents.size);
    this.header = readHeader(reader, offsetSize);
    while (!reader.atEnd) {
      const sequence = runSequence(reader, this.header, undefined);
      if (isLiveAddress(sequence.start)) this.sequences.push(sequence);
    }
  }

  /** Where each stretch of the unit's code starts, and on which line. */
  sequenceStarts(): { address: number; line: number }[] {
    return this.sequences
      .filter(({ start, end }) => end > start)
      .map(({ start, firstLine }) => ({ address: start, line: firstLine }));
  }

  startsStatement(address: number): boolean {
    return this.sequencesAt(address).some((sequence) => {
      const { statements } = this.rowsOf(sequence);
      return statements[countUpTo(statements, address - sequence.start) - 1] === address - sequence.start;
    });
  }

  lineAt(address: number): SourceLine | undefined {
    const sequence = this.sequencesAt(address).at(0);
    if (!sequence) return undefined;
    const { offsets, files, lines } = this.rowsOf(sequence);
    const row = countUpTo(offsets, address - sequence.start) - 1;
    const file = getOrCreate(this.paths, files[row], () => this.pathOf(files[row]));
    // Line 0 marks code that belongs to no line.
    return file === undefined || lines[row] === 0 ? undefined : { file, line: lines[row] };
  }

  private sequencesAt(address: number): Sequence[] {
    return (this.index ??= new RangeIndex([...this.sequences])).at(address);
  }

  private rowsOf(sequence: Sequence): Rows {
    return this.caches.rows.get(sequence, () => {
      const rows: Rows = { offsets: [], files: [], lines: [], statements: [] };
      runSequence(this.readerOf(sequence.position, sequence.size), this.header, rows);
      return rows;
    });
  }

  private pathOf(file: number): string | undefined {
    const { header, unit } = this;
    // If the lists are damaged, they are not read again for this file.
    this.paths.set(file, undefined);
    const parts = this.caches.files.get(this, () => {
      const reader = this.readerOf(header.paths, Math.max(header.program - header.paths, 0));
      return header.version === 5 ? readFiles(reader, header, unit) : readLegacyFiles(reader, unit);
    })[file];
    return parts && joinPath(parts);
  }

  private readerOf(position: number, size: number): ByteReader {
    return new ByteReader(this.contents.read(position, size), this.contents.name);
  }
}

function readHeader(reader: ByteReader, offsetSize: number): Header {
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
  const operandCounts = [...reader.take(reader.u8() - 1)];
  const paths = reader.position;
  reader.position = programStart;
  return {
    version,
    offsetSize,
    instructionSize,
    isStatementAtFirst,
    lineBase,
    lineRange,
    operandCounts,
    paths,
    program: programStart,
  };
}

function joinPath(parts: readonly string[]): string {
  const root = parts.findLastIndex((part) => posix.isAbsolute(part));
  return posix.join(...parts.slice(Math.max(root, 0)));
}

function readFiles(reader: ByteReader, encoding: Encoding, unit: Unit): Files {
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
      else if (form === FORM.string) entry.path = reader.cString();
      else entry.path = unit.source.limits.readString(unit.locateString(reader, form, encoding));
    }
    return entry;
  });
}

function readLegacyFiles(reader: ByteReader, unit: Unit): Files {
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

function runSequence(reader: ByteReader, header: Header, rows: Rows | undefined): Sequence {
  const { instructionSize, lineBase, lineRange, operandCounts } = header;
  const { position } = reader;
  const firstSpecial = operandCounts.length + 1;
  let isStatement = header.isStatementAtFirst;
  let hasRows = false;
  let [start, firstLine, address, file, line] = [0, 0, 0, 1, 1];
  for (;;) {
    const opcode = reader.u8();
    if (opcode >= firstSpecial || opcode === LNS.copy) {
      if (opcode >= firstSpecial) {
        address += (((opcode - firstSpecial) / lineRange) | 0) * instructionSize;
        line += lineBase + ((opcode - firstSpecial) % lineRange);
      }
      if (!hasRows) [hasRows, start, firstLine] = [true, address, line >>> 0];
      if (!rows) continue;
      rows.offsets.push(address - start);
      rows.files.push(file);
      rows.lines.push(line >>> 0);
      if (isStatement) rows.statements.push(address - start);
    } else if (opcode === LNS.extended) {
      const end = reader.uleb() + reader.position;
      const extended = reader.u8();
      if (extended === LNE.set_address) address = reader.u64();
      reader.skip(end - reader.position);
      if (extended === LNE.end_sequence)
        return { start, end: address, position, size: reader.position - position, firstLine };
    } else if (opcode === LNS.advance_pc) address += reader.uleb() * instructionSize;
    else if (opcode === LNS.advance_line) line += reader.sleb();
    else if (opcode === LNS.set_file) file = reader.uleb();
    else if (opcode === LNS.negate_stmt) isStatement = !isStatement;
    else if (opcode === LNS.const_add_pc) address += (((255 - firstSpecial) / lineRange) | 0) * instructionSize;
    else if (opcode === LNS.fixed_advance_pc) address += reader.u16();
    else for (let count = operandCounts[opcode - 1]; count > 0; count--) reader.uleb();
  }
}
