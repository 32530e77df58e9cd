// Gathers each function's facts from all the sources.
import type { Context } from '../context.js';
import { AnalysedFunction } from '../../x86/analysed-function.js';
import type { Routine } from '../../x86/code-index.js';
import { CodeFacts } from './code/facts.js';
import { EntryFacts } from './entries.js';
import type { Image } from './image.js';
import { FactTable } from './table.js';
import { writeUnfollowed, writeUsesByUnfollowed } from './unfollowed.js';

/** The functions are numbered as the index has them. One more follows, for all the code that cannot be followed. */
export function gatherFacts(context: Context, image: Image): FactTable {
  const { code } = context;
  const facts = new FactTable();
  const ofCode = new CodeFacts(code, context.hierarchy, image);
  const ofEntries = new EntryFacts(context, image);
  const unfollowed: Routine[] = [];
  for (const routine of code.routines) {
    const fn = routine.isDecodable ? new AnalysedFunction(code, routine) : undefined;
    const isEntered = !!fn && fn.body.entry >= 0;
    if (isEntered) ofEntries.write(fn, facts);
    if (!isEntered || !ofCode.write(fn, facts)) {
      writeUnfollowed(facts);
      unfollowed.push(routine);
    }
    facts.endFunction(routine.entry);
  }
  writeUsesByUnfollowed(code, image, unfollowed, facts);
  facts.endFunction(0);
  return facts;
}
