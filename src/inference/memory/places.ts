// What a pointer can point to: a place, which is an offset in a region. Sets of places are small, and each is kept once.
import { WORD } from '../../elf/constants.js';
import { type Kind, type Kinds, NO_KIND } from '../../facts/pointers/kinds.js';
import { Column, Pairs } from './pairs.js';
import { greatestCommonDivisor } from '../../support/numbers.js';

export type Region = number;
export type Place = number;
export type PlaceSet = number;

export enum Storage {
  /** The module's data. An offset is an address. */
  Static,
  /** The module's functions, likewise. */
  Code,
  /** Any object of one kind or of its descendants. Its fields are out of sight. */
  Objects,
  /** The vtables of such objects. */
  Vtables,
  /** The frames of one function, or of one copy of it. */
  Frame,
  /** What one allocation makes, unless it is an object of a known kind. */
  Heap,
  /** What one allocation makes, if it is. */
  Instances,
}

export const STATIC: Region = 0;
export const CODE: Region = 1;
/** Each kind has a region for its objects, and one for its vtables. */
const FIRST_OF_KINDS: Region = 2;
export const EMPTY: PlaceSet = 0;
/** More places than a set may hold. The bound is what keeps the solver linear. */
export const TOO_MANY: PlaceSet = -1;
const MOST_PLACES = 12;
/** A pointer to this many offsets in one allocation steps through an array. */
const FEWEST_STEPS = 3;

export class Places {
  private readonly places = new Pairs();
  /** A set is its highest place, paired with the set of the rest. */
  private readonly sets = new Pairs();
  private readonly strides = new Column();
  private readonly sizes = new Column();
  private readonly regionKinds = new Column();
  private readonly storages = new Column();
  private regionCount: number;

  /** `onArray` hears of an allocation whose places turn out to repeat, or to do so at a shorter distance. */
  constructor(
    private readonly kinds: Kinds,
    private readonly onArray: (region: Region) => void,
  ) {
    this.regionCount = FIRST_OF_KINDS + 2 * kinds.count;
    this.storages.set(CODE, Storage.Code);
    for (let region = FIRST_OF_KINDS; region < this.regionCount; region++)
      this.storages.set(region, region % 2 === 0 ? Storage.Objects : Storage.Vtables);
  }

  newRegion(storage: Storage.Frame | Storage.Heap | Storage.Instances, kind = NO_KIND, size = 0): Region {
    this.sizes.set(this.regionCount, size);
    this.storages.set(this.regionCount, storage);
    this.regionKinds.set(this.regionCount, kind);
    return this.regionCount++;
  }

  objectOf(kind: Kind, offset = 0): Place {
    return this.at(FIRST_OF_KINDS + 2 * kind, offset);
  }

  vtableOf(kind: Kind): Place {
    return this.at(FIRST_OF_KINDS + 2 * kind + 1, 0);
  }

  at(region: Region, offset: number): Place {
    const stride = this.strides.get(region);
    return this.places.numberOf(region, stride === 0 ? offset : ((offset % stride) + stride) % stride);
  }

  shifted(place: Place, by: number): Place {
    return this.at(this.regionOf(place), (this.offsetOf(place) + by) | 0);
  }

  regionOf(place: Place): Region {
    return this.places.firstOf(place);
  }

  offsetOf(place: Place): number {
    return this.places.secondOf(place);
  }

  storageOf(place: Place): Storage {
    return this.storages.get(this.regionOf(place));
  }

  isVptr(place: Place): boolean {
    return this.storageOf(place) === Storage.Vtables && this.offsetOf(place) === 0;
  }

  /** Whether the words there are followed. */
  hasCells(place: Place): boolean {
    const storage = this.storageOf(place);
    return storage !== Storage.Objects && storage !== Storage.Vtables && storage !== Storage.Code;
  }

  /** `NO_KIND` if its region may hold anything. */
  kindOf(place: Place): Kind {
    const region = this.regionOf(place);
    if (region < FIRST_OF_KINDS) return NO_KIND;
    return this.hasCells(place) ? this.regionKinds.get(region) : (region - FIRST_OF_KINDS) >> 1;
  }

  strideOf(region: Region): number {
    return this.strides.get(region);
  }

  /** From now on, offsets in an allocation that differ by a multiple of `stride` are one place. */
  makeArray(region: Region, stride: number): void {
    const divisor = greatestCommonDivisor(stride, this.strides.get(region));
    const common = divisor % WORD === 0 ? divisor : WORD;
    if (common === this.strides.get(region)) return;
    this.strides.set(region, common);
    this.onArray(region);
  }

  /** In descending order. */
  membersOf(set: PlaceSet): Place[] {
    const members: Place[] = [];
    for (let rest = set; rest > EMPTY; rest = this.sets.secondOf(rest)) members.push(this.sets.firstOf(rest));
    return members;
  }

  has(set: PlaceSet, place: Place): boolean {
    let rest = set;
    while (rest > EMPTY && this.sets.firstOf(rest) > place) rest = this.sets.secondOf(rest);
    return rest > EMPTY && this.sets.firstOf(rest) === place;
  }

  /** Objects of one family give way to their common ancestor, and the elements of an array to the first. */
  with(set: PlaceSet, place: Place): PlaceSet {
    if (set === EMPTY) return this.sets.numberOf(place, EMPTY);
    if (this.has(set, place)) return set;
    let members = this.membersOf(set);
    if (this.storageOf(place) === Storage.Heap) members = this.withAllocated(members, place);
    else if (this.hasCells(place) || this.regionOf(place) === CODE) members.push(place);
    else members = this.withKind(members, place);
    return members.length > MOST_PLACES ? TOO_MANY : this.setOf(members);
  }

  private setOf(members: Place[]): PlaceSet {
    return members.sort((a, b) => a - b).reduce((rest, member) => this.sets.numberOf(member, rest), EMPTY);
  }

  private withAllocated(members: Place[], place: Place): Place[] {
    const region = this.regionOf(place);
    const fellows = members.filter((member) => this.regionOf(member) === region);
    if (fellows.length === 0) return [...members, place];
    // Within an allocation of a fixed size, they may as well be a record's fields, such as the links of a tree's node.
    const isField =
      this.offsetOf(place) >= 0 && this.offsetOf(place) < this.sizes.get(region) && members.length < MOST_PLACES;
    if (!isField && fellows.length + 1 >= FEWEST_STEPS && this.stepsEvenly([...fellows, place]))
      for (const fellow of fellows) this.makeArray(region, this.offsetOf(fellow) - this.offsetOf(place));
    return [
      ...new Set([...members, place].map((each) => (this.regionOf(each) === region ? this.shifted(each, 0) : each))),
    ];
  }

  private stepsEvenly(places: readonly Place[]): boolean {
    const offsets = places.map((place) => this.offsetOf(place)).sort((a, b) => a - b);
    return offsets.some((offset, at) => at >= 2 && offset - offsets[at - 1] === offsets[at - 1] - offsets[at - 2]);
  }

  private withKind(members: Place[], place: Place): Place[] {
    const [storage, offset, kind] = [this.storageOf(place), this.offsetOf(place), this.kindOf(place)];
    for (let position = 0; position < members.length; position++) {
      const member = members[position];
      if (this.storageOf(member) !== storage || this.offsetOf(member) !== offset) continue;
      const ancestor = this.kinds.commonAncestor(this.kindOf(member), kind);
      if (ancestor === NO_KIND) continue;
      return members.with(position, this.at(this.regionOf(place) + 2 * (ancestor - kind), offset));
    }
    return [...members, place];
  }
}
