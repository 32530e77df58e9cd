// Runs a frame description's program to learn how the caller's registers are found at a given instruction.
import { pastLimit } from '../support/allowance.js';
import { ByteReader } from '../support/byte-reader.js';
import { getOrCreate } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { hex } from '../support/numbers.js';
import type { ElfFile } from './file.js';
import type { FrameDescription } from './unwind-tables.js';

export const CFA = {
  NOP: 0x00,
  ADVANCE_LOC1: 0x02,
  ADVANCE_LOC2: 0x03,
  ADVANCE_LOC4: 0x04,
  OFFSET_EXTENDED: 0x05,
  RESTORE_EXTENDED: 0x06,
  UNDEFINED: 0x07,
  SAME_VALUE: 0x08,
  REGISTER: 0x09,
  REMEMBER_STATE: 0x0a,
  RESTORE_STATE: 0x0b,
  DEF_CFA: 0x0c,
  DEF_CFA_REGISTER: 0x0d,
  DEF_CFA_OFFSET: 0x0e,
  DEF_CFA_EXPRESSION: 0x0f,
  EXPRESSION: 0x10,
  OFFSET_EXTENDED_SF: 0x11,
  DEF_CFA_SF: 0x12,
  DEF_CFA_OFFSET_SF: 0x13,
  VAL_OFFSET: 0x14,
  VAL_OFFSET_SF: 0x15,
  VAL_EXPRESSION: 0x16,
  GNU_ARGS_SIZE: 0x2e,
  ADVANCE_LOC: 0x40,
  OFFSET: 0x80,
  RESTORE: 0xc0,
} as const;

/** DWARF numbers registers differently from the instruction encoding. */
export const DWARF_REGISTER = { RBX: 3, RBP: 6, RSP: 7, R12: 12, RETURN_ADDRESS: 16 } as const;

/** The psABI assigns fewer numbers. */
const REGISTER_COUNT = 256;
const MOST_STATES = 4096;
const STRUCTURE = 'unwind table (.eh_frame)';

export interface FrameRules {
  /** The caller's stack pointer: a register plus an offset, or an encoded expression. */
  readonly frameAddress: { readonly register: number; readonly offset: number } | Uint8Array;
  /** For each saved register, the encoded instruction that says where it is. */
  readonly saved: ReadonlyMap<number, Uint8Array>;
}

/** The rules at a function's first instruction. */
export const ENTRY_RULES: FrameRules = {
  frameAddress: { register: DWARF_REGISTER.RSP, offset: 8 },
  saved: new Map([[DWARF_REGISTER.RETURN_ADDRESS, Buffer.of(CFA.OFFSET | DWARF_REGISTER.RETURN_ADDRESS, 1)]]),
};

export function isEntryFrame(frameAddress: FrameRules['frameAddress']): boolean {
  return 'register' in frameAddress && frameAddress.register === DWARF_REGISTER.RSP && frameAddress.offset === 8;
}

export function frameRulesAt(file: ElfFile, frame: FrameDescription, address: number): FrameRules {
  const { frameAddress, saved } = new RuleMachine(frame, address, new Map()).runIn(file);
  return { frameAddress, saved: shared(saved!) };
}

/** That part of the rules alone, which takes a fraction of the time. */
export function frameAddressAt(file: ElfFile, frame: FrameDescription, address: number): FrameRules['frameAddress'] {
  return new RuleMachine(frame, address, undefined).runIn(file).frameAddress;
}

/** By the bytes of their rules. Functions save their registers in few ways, and a map takes 400 bytes. */
const commonSaves = new Map<string, FrameRules['saved']>();

function shared(saved: FrameRules['saved']): FrameRules['saved'] {
  let key = '';
  for (const rule of saved.values()) {
    if (rule.length !== 2) return saved;
    key += String.fromCharCode(rule[0], rule[1]);
  }
  return getOrCreate(commonSaves, key, () => saved);
}

/** By their two bytes. Nearly every rule is one of a few dozen. */
const shortRules = new Map<number, Uint8Array>();

/** A copy: a view would take the whole file along if the rules were sent to another thread. */
function ruleBetween(bytes: Buffer, start: number, end: number): Uint8Array {
  const copy = (): Uint8Array => new Uint8Array(bytes.subarray(start, end));
  return end - start === 2 ? getOrCreate(shortRules, bytes[start] | (bytes[start + 1] << 8), copy) : copy();
}

interface State {
  frameAddress: FrameRules['frameAddress'];
  /** Undefined if nobody asks for the registers. */
  readonly saved: Map<number, Uint8Array> | undefined;
}

class RuleMachine {
  private rules: State;
  private initial: State['saved'];
  private readonly remembered: State[] = [];
  private location: number;

  constructor(
    private readonly frame: FrameDescription,
    private readonly goal: number,
    saved: State['saved'],
  ) {
    this.rules = { frameAddress: ENTRY_RULES.frameAddress, saved };
    this.location = frame.start;
  }

  runIn(file: ElfFile): State {
    const { common, instructionsAddress, instructionsSize } = this.frame;
    this.run(common.instructions);
    this.initial = this.copyOfRules().saved;
    this.run(file.bytesAt(instructionsAddress, instructionsSize, STRUCTURE));
    return this.rules;
  }

  private run(program: Buffer): void {
    const reader = new ByteReader(program, STRUCTURE);
    while (!reader.atEnd && this.location <= this.goal) this.step(reader);
  }

  private copyOfRules(): State {
    const { frameAddress, saved } = this.rules;
    return { frameAddress, saved: saved && new Map(saved) };
  }

  private step(reader: ByteReader): void {
    const start = reader.position;
    const opcode = reader.u8();
    const { dataAlignment } = this.frame.common;
    switch (opcode >= CFA.ADVANCE_LOC ? opcode & 0xc0 : opcode) {
      case CFA.NOP:
        return;
      case CFA.GNU_ARGS_SIZE:
        return void reader.uleb();
      case CFA.ADVANCE_LOC:
        return this.advance(opcode & 0x3f);
      case CFA.ADVANCE_LOC1:
        return this.advance(reader.u8());
      case CFA.ADVANCE_LOC2:
        return this.advance(reader.u16());
      case CFA.ADVANCE_LOC4:
        return this.advance(reader.u32());
      case CFA.OFFSET:
        return this.save(reader, start, opcode & 0x3f, 'number');
      case CFA.OFFSET_EXTENDED:
      case CFA.OFFSET_EXTENDED_SF:
      case CFA.REGISTER:
      case CFA.VAL_OFFSET:
      case CFA.VAL_OFFSET_SF:
        return this.save(reader, start, reader.uleb(), 'number');
      case CFA.EXPRESSION:
      case CFA.VAL_EXPRESSION:
        return this.save(reader, start, reader.uleb(), 'block');
      case CFA.UNDEFINED:
      case CFA.SAME_VALUE:
        return this.save(reader, start, reader.uleb());
      case CFA.RESTORE:
        return this.restore(opcode & 0x3f);
      case CFA.RESTORE_EXTENDED:
        return this.restore(reader.uleb());
      case CFA.REMEMBER_STATE:
        if (this.remembered.length >= MOST_STATES)
          throw pastLimit('remembered states in an unwind record', MOST_STATES);
        return void this.remembered.push(this.copyOfRules());
      case CFA.RESTORE_STATE:
        this.rules = this.remembered.pop() ?? this.rules;
        return;
      case CFA.DEF_CFA:
        return this.define({ register: reader.uleb(), offset: reader.uleb() });
      case CFA.DEF_CFA_SF:
        return this.define({ register: reader.uleb(), offset: reader.sleb() * dataAlignment });
      case CFA.DEF_CFA_REGISTER:
        return this.define({ register: reader.uleb() });
      case CFA.DEF_CFA_OFFSET:
        return this.define({ offset: reader.uleb() });
      case CFA.DEF_CFA_OFFSET_SF:
        return this.define({ offset: reader.sleb() * dataAlignment });
      case CFA.DEF_CFA_EXPRESSION:
        reader.skip(reader.uleb());
        this.rules.frameAddress = ruleBetween(reader.bytes, start, reader.position);
        return;
      default:
        throw malformed(reader.structure, `unknown instruction ${hex(opcode)}`);
    }
  }

  private save(reader: ByteReader, start: number, register: number, operand?: 'number' | 'block'): void {
    if (operand) reader.skip(reader.uleb() * (operand === 'block' ? 1 : 0));
    if (register >= REGISTER_COUNT) throw malformed(reader.structure, `there is no register ${register}`);
    this.rules.saved?.set(register, ruleBetween(reader.bytes, start, reader.position));
  }

  private advance(delta: number): void {
    this.location += delta * this.frame.common.codeAlignment;
  }

  private restore(register: number): void {
    const rule = this.initial?.get(register);
    if (rule) this.rules.saved?.set(register, rule);
    else this.rules.saved?.delete(register);
  }

  private define(change: { register?: number; offset?: number }): void {
    const current = this.rules.frameAddress;
    const base = 'register' in current ? current : { register: DWARF_REGISTER.RSP, offset: 0 };
    this.rules.frameAddress = { register: change.register ?? base.register, offset: change.offset ?? base.offset };
  }
}
