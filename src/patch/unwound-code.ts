import { DWARF_REGISTER, ENTRY_RULES, type FrameRules } from '../elf/frame-rules.js';
import type { UnwindRow } from '../elf/write/unwind-records.js';
import { Emitter } from '../x86/assemble/emitter.js';

/** Code that keeps track of how to unwind from each of its instructions. */
export class UnwoundCode extends Emitter {
  readonly rows: UnwindRow[] = [];
  rules: FrameRules = ENTRY_RULES;

  /** The rules hold from the next instruction on, or from `address`. */
  setRules(rules: FrameRules, address = this.address): void {
    if (this.rows.at(-1)?.address === address) this.rows.pop();
    if (this.rows.at(-1)?.rules !== rules) this.rows.push({ address, rules });
    this.rules = rules;
  }

  /** Records that the instruction just emitted has lowered rsp by so many bytes. */
  grewStack(bytes: number): void {
    const { frameAddress, saved } = this.rules;
    if (!('register' in frameAddress) || frameAddress.register !== DWARF_REGISTER.RSP) return;
    const offset = frameAddress.offset + bytes;
    const isEntry = offset === 8 && saved === ENTRY_RULES.saved;
    this.setRules(isEntry ? ENTRY_RULES : { frameAddress: { ...frameAddress, offset }, saved });
  }
}
