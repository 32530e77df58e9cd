// Writes the trampolines, and the bytes that lead to them. Those that are called are shared between all windows with
// the same steps, as the return address tells the sites apart. The rarely used parts are written after all the rest.
import type { Checkpoint } from '../calls/model.js';
import { WORD } from '../elf/constants.js';
import { ENTRY_RULES, type FrameRules } from '../elf/frame-rules.js';
import { getOrCreate } from '../support/collections.js';
import { Label } from '../x86/assemble/emitter.js';
import { name64 } from '../x86/registers.js';
import { type CheckEnvironment, emitInlineTest, hasInlineTest } from './inline-test.js';
import type { Displaced } from './displacement.js';
import { emitProbe, type Exits } from './probe.js';
import type { CheckStep, Patch, Step } from './steps.js';
import type { UnwoundCode } from './unwound-code.js';
import { isCalled } from './windows.js';

const RED_ZONE = 128;
const RETURN: Displaced = { kind: 'text', text: 'ret' };

export class TrampolineWriter {
  /** The return address that the run time will find on the stack when each check fails. */
  readonly siteKeys: [returnAddress: number, checkpoint: Checkpoint][] = [];
  private readonly shared = new Map<string, number>();
  private readonly probes = new Map<string, Label>();
  private readonly coldStubs: (() => void)[] = [];
  private readonly coldProbes: (() => void)[] = [];

  constructor(
    private readonly code: UnwoundCode,
    private readonly environment: CheckEnvironment,
    private readonly alignment: number,
  ) {}

  /** Returns the trampoline's address. */
  add(patch: Patch): number {
    if (!isCalled(patch.tactic)) return this.write(patch);
    const checks = patch.steps.filter((step) => step.kind === 'check');
    // With two checks behind one return address, a violation names the first call.
    this.siteKeys.push([patch.end, checks[0].checkpoint]);
    return getOrCreate(this.shared, patch.steps.map((step) => this.describe(step)).join(), () => this.write(patch));
  }

  finish(): void {
    for (const write of this.coldStubs) write();
    for (const write of this.coldProbes) write();
  }

  private describe(step: Step): string {
    switch (step.kind) {
      case 'bytes':
        return step.bytes.join(' ');
      case 'relative':
        return `${step.bytes.join(' ')}@${step.target}`;
      case 'text':
        return step.text;
      case 'check':
        return `${this.probeName(step)} ${step.checkpoint.register} ${step.saved.join('+')} ${step.savesFlags} ${step.slotReader}`;
      case 'jump':
        return `>${step.target}`;
      default:
        return '';
    }
  }

  private probeName({ checkpoint: { demand, slotOffset }, vptr, scratch }: CheckStep): string {
    const { record } = this.environment.catalogue.compile(demand);
    return `#${record} ${vptr} ${scratch[0]} ${scratch[1]} ${slotOffset?.register} ${slotOffset?.bias}`;
  }

  private write(patch: Patch): number {
    const { code } = this;
    code.align(this.alignment);
    code.setRules(ENTRY_RULES);
    const { address } = code;
    const actions = patch.steps.filter((step) => step.kind !== 'rules');
    const last = actions.at(-1)!;
    let pastReader: Label | undefined;
    for (const step of patch.steps) {
      if (step.kind === 'rules') code.setRules(step.rules);
      else if (step.kind === 'jump') code.emitRelative('jmp $', step.target);
      else if (step.kind === 'branch') this.writeBranch(step, patch);
      else if (step.kind === 'check') {
        const isFinal = patch.tactic === 'call-through' && step === actions.at(-2) && last.kind === 'bytes';
        pastReader = this.writeCheck(step, patch, isFinal ? last : undefined);
      } else {
        this.writeDisplaced(step);
        if (pastReader) code.mark(pastReader);
        pastReader = undefined;
      }
    }
    return address;
  }

  private writeDisplaced(step: Displaced): void {
    if (step.kind === 'bytes') this.code.raw(step.bytes);
    else if (step.kind === 'text') this.code.emit(step.text);
    else this.code.rawRelative(step.bytes, step.field, step.target);
  }

  private writeBranch({ mnemonic, target, checks }: Extract<Step, { kind: 'branch' }>, patch: Patch): void {
    const { code } = this;
    if (checks.length === 0) return code.emitRelative(`${mnemonic} $`, target);
    const taken = this.addColdStub(code.rules, () => {
      for (const check of checks) this.writeCheck(check, patch, undefined);
      code.emitRelative('jmp $', target);
    });
    code.emitRelative(`${mnemonic} $`, taken);
  }

  /**
   * `finalJump` is set if nothing but the jump to the virtual function follows; the probe can then make it itself.
   * An entry that has been judged is not read again: the cold code stands in for the next instruction, and goes on at
   * the label that is returned.
   */
  private writeCheck(step: CheckStep, patch: Patch, finalJump: Displaced | undefined): Label | undefined {
    const { code, environment } = this;
    const { checkpoint, vptr, scratch } = step;
    const check = environment.catalogue.compile(checkpoint.demand);
    const registers = { vptr, scratch, slotOffset: checkpoint.slotOffset };
    const saves: [save: string, restore: string, size: number][] = step.saved.map((register) => [
      `push ${name64(register)}`,
      `pop ${name64(register)}`,
      WORD,
    ]);
    if (step.savesFlags) saves.unshift(['pushfq', 'popfq', WORD]);
    if (step.skipsRedZone) saves.unshift([`lea rsp, [rsp - ${RED_ZONE}]`, `lea rsp, [rsp + ${RED_ZONE}]`, RED_ZONE]);
    for (const [save, , size] of saves) {
      code.emit(save);
      code.grewStack(size);
    }
    const ending = saves.length === 0 && finalJump ? finalJump : RETURN;
    const reader = check.judgesEntry ? step.slotReader : undefined;
    const isProbeNext = ending === finalJump && !hasInlineTest(environment, check, registers);
    const [probe, writeProbe] = this.probeFor(step, ending, reader !== undefined);
    if (writeProbe && !isProbeNext) this.coldProbes.push(writeProbe);
    const [passed, pastReader] = [new Label(), new Label()];
    const restoreAll = (): void => {
      for (const [, restore, size] of saves.toReversed()) {
        code.emit(restore);
        code.grewStack(-size);
      }
    };
    const callProbe = (): void => {
      code.emitRelative('call $', probe);
      if (!isCalled(patch.tactic)) this.siteKeys.push([code.address, checkpoint]);
      if (reader === undefined) return code.emitRelative('jmp $', passed);
      if (reader === 'branch') return code.emit(`jmp ${name64(scratch[0])}`);
      code.emit(`mov ${name64(reader)}, ${name64(scratch[0])}`);
      restoreAll();
      code.emitRelative('jmp $', pastReader);
    };
    if (checkpoint.holdsObject) {
      const object = name64(checkpoint.register);
      code.emit(`test ${object}, ${object}`);
      code.emitRelative('jz $', passed);
      code.emit(`mov ${name64(vptr)}, [${object}]`);
    }
    const miss = ending === finalJump ? probe : this.addColdStub(code.rules, callProbe);
    // The first trampoline that always goes on to a probe holds it, which saves a jump.
    if (writeProbe && isProbeNext) writeProbe();
    else emitInlineTest(code, environment, check, registers, miss);
    code.mark(passed);
    restoreAll();
    return pastReader;
  }

  /**
   * One that `yieldsEntry` and returns leaves the entry in the first scratch register. A probe that is new comes with
   * the function that writes it.
   */
  private probeFor(step: CheckStep, ending: Displaced, yieldsEntry: boolean): [Label, write?: () => void] {
    const { code, environment } = this;
    const { checkpoint, vptr, scratch } = step;
    const entry = name64(scratch[0]);
    const end = (): void => this.writeDisplaced(ending);
    const readAndEnd = (): void => {
      code.emit(`mov ${entry}, [${name64(vptr)} + $]`, checkpoint.demand.slot * WORD);
      end();
    };
    const yielding: Exits =
      ending === RETURN
        ? { goOn: readAndEnd, withEntry: end }
        : { goOn: end, withEntry: () => code.emit(`jmp ${entry}`) };
    const name = `${this.probeName(step)} ${this.describe(ending)} ${yieldsEntry}`;
    if (this.probes.has(name)) return [this.probes.get(name)!];
    const label = new Label();
    this.probes.set(name, label);
    const write = (): void => {
      code.setRules(ENTRY_RULES);
      code.mark(label);
      const check = environment.catalogue.compile(checkpoint.demand);
      const registers = { vptr, scratch, slotOffset: checkpoint.slotOffset };
      emitProbe(code, environment, check, registers, yieldsEntry ? yielding : { goOn: end });
      code.setRules(ENTRY_RULES);
    };
    return [label, write];
  }

  private addColdStub(rules: FrameRules, write: () => void): Label {
    const label = new Label();
    this.coldStubs.push(() => {
      this.code.setRules(rules);
      this.code.mark(label);
      write();
    });
    return label;
  }
}
