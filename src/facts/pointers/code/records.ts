// Tells a store that makes or copies a record from one that overwrites a single word. Over a vptr, the first puts the
// storage to another use, as a variant does, and the second is the attack.
import { WORD } from '../../../elf/constants.js';
import type { Body } from '../../../x86/body.js';
import { Op } from '../../../x86/decode/forms.js';
import { NO_KIND } from '../kinds.js';
import { Fact } from '../model.js';
import type { Nodes } from './nodes.js';
import { Given, offsetOf, type Term, valueOf } from './terms.js';
import { Origin, type Store } from './events.js';
import type { Trace } from './trace.js';

/** How far apart, in instructions, the stores of one record may be, and how large it is taken to be at most. */
const FURTHEST_STORE = 8;
const LARGEST_RECORD = 32 * WORD;

export class Records {
  /** By instruction, where it stores, and whether that is a vptr. */
  private readonly stored = new Map<number, { address: Term; isVptr: boolean }>();

  constructor(
    private readonly body: Body,
    private readonly trace: Trace,
    nodes: Nodes,
  ) {
    const { locations, stores, smallStores } = trace;
    for (const { at, address } of smallStores)
      this.stored.set(at, { address: locations.resolved(address), isVptr: false });
    for (const { at, address, value } of stores) {
      const isVptr = !!this.stored.get(at)?.isVptr || nodes.vtableKindOf(locations.resolved(value)) !== NO_KIND;
      this.stored.set(at, { address: locations.resolved(address), isVptr });
    }
  }

  factOf({ at, address, value }: Store): Fact {
    const { locations } = this.trace;
    if (this.hasLaterField(at, locations.resolved(address))) return Fact.Replace;
    return this.isFirstWordOfAnother(locations.resolved(value)) ? Fact.Clone : Fact.Store;
  }

  private isFirstWordOfAnother(value: Term): boolean {
    const load = offsetOf(value) === 0 ? this.trace.definitionOf(valueOf(value)) : undefined;
    if (load?.origin !== Origin.Load) return false;
    const source = this.trace.locations.resolved(load.left);
    return offsetOf(source) === 0 && valueOf(source) !== Given.Frame;
  }

  /** The fields that are stored beside a vptr are a constructor's. */
  private hasLaterField(at: number, first: Term): boolean {
    const distances: number[] = [];
    for (const step of [-1, 1]) {
      for (let index = at; Math.abs(index - at) <= FURTHEST_STORE; index += step) {
        if ((this.body.forms[index]?.op ?? Op.Call) === Op.Call) break;
        const other = this.stored.get(index);
        if (!other || valueOf(other.address) !== valueOf(first)) continue;
        if (other.isVptr && other.address - first >= 0 && other.address - first <= WORD) return false;
        distances.push(other.address - first);
      }
    }
    return distances.some((distance) => distance > 0 && distance < LARGEST_RECORD);
  }
}
