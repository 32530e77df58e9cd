// The calls and functions that do not follow the System V calling convention.
import { Op } from '../decode/forms.js';
import { ARGUMENT_REGISTERS, has, Register, type RegisterSet, setOf } from '../registers.js';
import type { ControlFlow } from './control-flow.js';

/** Clang's `preserve_none` passes its first arguments in these, and keeps none of them. */
const PRESERVE_NONE_ARGUMENTS = setOf(Register.R12, Register.R13, Register.R14, Register.R15);

const LAST_VECTOR = Register.Xmm0 + 15;
/** How many instructions at a function's entry show its convention. */
const LONGEST_PROLOGUE = 48;
const LONGEST_WALK = 400;

/** The last instruction before `index`, in the same basic block, that writes a register; or -1. */
export function lastWriterOf({ body, isLabel }: ControlFlow, index: number, register: Register): number {
  for (let at = index - 1; at >= 0 && !isLabel[at + 1] && body.forms[at].op < Op.Call; at--)
    if (has(body.forms[at].mayWrite, register)) return at;
  return -1;
}

/** Whether a call finds a thread-local variable, as under `-mtls-dialect=gnu2`. It keeps every register but rax. */
export function callsTlsDescriptor(graph: ControlFlow, call: number): boolean {
  const { body } = graph;
  const writer = body.forms[call].memory?.base === Register.Rax ? lastWriterOf(graph, call, Register.Rax) : -1;
  const address = writer >= 0 && body.forms[writer].op === Op.Lea ? body.fixedAddress(writer) : undefined;
  return address !== undefined && body.code.module.memory.isTlsDescriptor(address);
}

/** Whether the compiler cannot have seen which registers a call keeps. */
export function callsUnknownCode(graph: ControlFlow, call: number): boolean {
  const { body } = graph;
  return (
    body.calleeOf(call)?.isLinked === true ||
    (body.indirectOperand(call) !== undefined && !callsTlsDescriptor(graph, call))
  );
}

/** Whether a register is no argument of a call, because on some path to it a call of unknown code has destroyed it. */
export function isClobbered(graph: ControlFlow, call: number, register: Register): boolean {
  const { forms } = graph.body;
  // Before a label or padding, a call may be one that never returns.
  const returnsTo = (index: number): boolean => !graph.isLabel[index] && forms[index].op !== Op.Nop;
  const reached = new Set([call]);
  for (const index of reached) {
    for (const source of graph.predecessorsOf(index)) {
      const { op, mayWrite } = forms[source];
      if (op === Op.Call && returnsTo(index) && callsUnknownCode(graph, source)) return true;
      if (op !== Op.Call && !has(mayWrite, register) && reached.size < LONGEST_WALK) reached.add(source);
    }
  }
  return false;
}

/**
 * Whether a call may follow `preserve_none`. Its caller then saves r12 to r15 or has that convention too, and reads none
 * of them nor rbx afterwards before it has written it.
 */
export function mayPreserveNone(graph: ControlFlow, call: number): boolean {
  const { forms, entry } = graph.body;
  const isSet = (register: Register): boolean => lastWriterOf(graph, call, register) >= 0;
  // rdi and rsi are its fifth and sixth.
  if ((isSet(Register.Rdi) || isSet(Register.Rsi)) && !isSet(Register.R12) && !isSet(Register.R15)) return false;
  const prologue = forms.slice(entry, entry + LONGEST_PROLOGUE);
  const saved = prologue.reduce((set, { op, first }) => (op === Op.Push ? set | setOf(first) : set), 0);
  const isSaved = (saved & PRESERVE_NONE_ARGUMENTS) === PRESERVE_NONE_ARGUMENTS;
  if (!(isSaved && forms[call].op === Op.Call) && !hasOtherConvention(graph)) return false;
  const searched = new Map<number, RegisterSet>();
  const pending: [index: number, unwritten: RegisterSet][] = [[call, PRESERVE_NONE_ARGUMENTS | setOf(Register.Rbx)]];
  for (const [index, before] of pending) {
    const { op, mayRead, overwrites } = forms[index];
    if (index !== call && mayRead & before) return false;
    const unwritten = before & ~overwrites & ~(searched.get(index) ?? 0);
    searched.set(index, (searched.get(index) ?? 0) | before);
    if (unwritten === 0) continue;
    if (graph.fallsThrough[index]) pending.push([index + 1, unwritten]);
    if (op !== Op.Call) for (const target of graph.targetsOf(index)) pending.push([target, unwritten]);
  }
  return true;
}

/** Whether a function takes its parameters in other registers than its signature suggests. */
export function hasOtherConvention(graph: ControlFlow): boolean {
  const { forms, entry } = graph.body;
  // Under the Microsoft convention, it must save xmm15 before any ordinary call.
  const use = forms.find(({ op, mayRead, mayWrite }) => op < Op.Call && has(mayRead | mayWrite, LAST_VECTOR));
  if (use?.op === Op.Move && use.second === LAST_VECTOR && use.writesMemory) return true;
  // An ordinary function does nothing with its caller's r12 to r15 but save them.
  let unwritten: RegisterSet = PRESERVE_NONE_ARGUMENTS;
  for (const { op, second, mayRead, mayWrite, writesMemory, memory } of forms.slice(entry, entry + LONGEST_PROLOGUE)) {
    const isToStack = memory?.base === Register.Rsp || memory?.base === Register.Rbp;
    const isSave = op === Op.Push || (op === Op.Move && writesMemory && isToStack && second >= 0);
    if (!isSave && (mayRead & ~mayWrite & unwritten) !== 0) return true;
    if (op > Op.Call && op !== Op.ConditionalJump) break;
    unwritten &= ~mayWrite;
  }
  return false;
}

/** How many registers an indirect call passes at least: one that is loaded just before, and not read, is an argument. */
export function fewestRegistersOf({ body, isLabel }: ControlFlow, call: number): number {
  const { first, memory } = body.forms[call];
  let read = 0;
  let count = 0;
  for (let index = call - 1; !isLabel[index + 1] && index >= 0 && body.forms[index].op < Op.Call; index--) {
    const { op, first: target, mayRead } = body.forms[index];
    const isLoaded = op === Op.Move || op === Op.MoveSigned || op === Op.Lea || op === Op.Zero;
    if (isLoaded && !has(read, target) && ![first, memory?.base, memory?.index].includes(target))
      count = Math.max(count, ARGUMENT_REGISTERS.indexOf(target) + 1);
    read |= mayRead;
  }
  return count;
}
