// Where an indirect jump may lead, as far as the bounds of its function depend on it. A table that is read too far
// would swallow the next function, so these stop where the next object starts. The jump targets that a patch must not
// span are worked out later, and generously, in `jump-tables.ts`.
import { WORD } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import type { Survey } from './survey.js';

/** The targets of a table of 32-bit distances from its own start. */
export function distanceTargets({ file }: Module, survey: Survey, table: number): number[] {
  const targets: number[] = [];
  for (let entry = table; entry === table || !survey.isTakenByCode(entry); entry += 4) {
    const offset = file.offsetOf(entry, 4);
    const target = offset === undefined ? table : table + file.bytes.readInt32LE(offset);
    if (target === table || !survey.startsInstruction(target)) break;
    targets.push(target);
  }
  return targets;
}

/** The targets of a table of addresses. One that other data points at as well is a function, and is left out. */
export function addressTargets({ memory }: Module, survey: Survey, table: number): number[] {
  const targets = new Set<number>();
  let end = table;
  for (; end === table || !(survey.isTakenByCode(end) || survey.isRead(end)); end += WORD) {
    const target = memory.addressAt(end);
    if (target === undefined || !memory.isCode(target)) break;
    targets.add(target);
  }
  return [...targets].filter((target) => survey.pointersTo(target).every((at) => at >= table && at < end));
}
