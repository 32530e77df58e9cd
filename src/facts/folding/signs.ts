// Whether identical functions were folded is recorded nowhere, but the virtual functions show it: small ones are often
// identical, so folding leaves few twins among them, and makes unrelated classes share them.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass } from '../../classes/model.js';
import type { DebugInfo } from '../../dwarf/types.js';
import { Body } from '../../x86/body.js';
import type { CodeIndex } from '../../x86/code-index.js';

const LARGEST_TWIN = 64;
/** A folding linker may pass over a pair or two, for their alignment or for what shares their section. */
const FEWEST_TWINS = 3;

export function mayHaveBeenFolded(code: CodeIndex, hierarchy: Hierarchy, debug: DebugInfo | undefined): boolean {
  // --icf=safe may spare the virtual functions, and then only the line tables tell.
  if (debug?.showsFolding()) return true;
  const methods = hierarchy.certainMethods();
  const isStandIn = (entry: number): boolean =>
    code.calleeAt(entry).isLinked || (code.calleeAt(entry).name?.startsWith('__cxa_') ?? false);
  // What the line tables cover without showing a fold, the compiler has merged.
  const isFolded = (entry: number): boolean =>
    !isStandIn(entry) && isSharedByStrangers(hierarchy, entry) && !debug?.lineAt(entry);
  if (methods.some(isFolded)) return true;
  // A linker folds whole sections, and a function shares its section with its thunks.
  const hasNoThunk = (entry: number): boolean =>
    hierarchy.listingsOf(entry).every(({ point }) => point.group.length === 1 && !point.classes.some(hasVirtualBase));
  const contents = methods.filter(hasNoThunk).flatMap((entry) => describeContents(code, entry) ?? []);
  return contents.length - new Set(contents).size < FEWEST_TWINS;
}

function hasVirtualBase({ bases }: CxxClass): boolean {
  return !!bases?.some((base) => base.isVirtual);
}

/** An inherited function keeps its slot, under a class that all its heirs share. */
export function isSharedByStrangers(hierarchy: Hierarchy, entry: number): boolean {
  const [first, ...others] = hierarchy.listingsOf(entry);
  const isRelated = ({ point, slot }: typeof first): boolean =>
    slot === first.slot &&
    (!point.owner ||
      point.isOpen ||
      first.point.isOpen ||
      point.classes.some((type) => first.point.classes.includes(type)));
  return !others.every(isRelated);
}

/**
 * A small function's code, spelt so that it does not depend on where the function lies. Undefined if it refers to data:
 * equal constants are merged too, but perhaps only after the functions have been compared.
 */
function describeContents(code: CodeIndex, entry: number): string | undefined {
  const routine = code.routineAt(entry);
  const [part, ...others] = routine?.parts ?? [];
  if (!routine || others.length > 0 || part.end - part.start > LARGEST_TWIN || part.frame?.exceptionTable)
    return undefined;
  const body = new Body(code, routine);
  if (body.forms.some((_, index) => body.fixedAddress(index) !== undefined)) return undefined;
  return body.forms
    .map((form, index) => {
      const bytes = body.bytesOf(index);
      return body.calleeOf(index)
        ? `${bytes.toString('hex', 0, form.keyLength)}@${body.targetOf(index)}`
        : bytes.toString('hex');
    })
    .join();
}
