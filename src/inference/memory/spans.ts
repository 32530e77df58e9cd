// The uses of memory that name no single word: those with an index, and copies of many bytes. An allocation that is used
// so is an array of words, which all become one cell. Anything else is exposed as far as it may stretch.
//
// Most such uses are of a string's own buffer, and harmless. That shows only once all else has settled, so they wait.
import { WORD } from '../../elf/constants.js';
import { Trait } from '../../facts/pointers/model.js';
import { Link } from './graph.js';
import { Access } from './cells.js';
import { type Place, Storage } from './places.js';
import type { PointerSolver } from './solver.js';

interface Span {
  readonly place: Place;
  readonly link: Link;
  /** As in the edge. */
  readonly target: number;
  readonly isIndexed: boolean;
}

/** A string of libstdc++ starts with a pointer to its own buffer, which follows its length. */
const STRING_BUFFER = { offset: 2 * WORD, size: 2 * WORD } as const;
const BYTEWISE = new Set([Link.ReadArray, Link.WriteArray, Link.StoreByte]);

export class Spans {
  private readonly waiting: Span[] = [];

  constructor(private readonly solver: PointerSolver) {}

  add(place: Place, link: Link, target: number, isIndexed: boolean): void {
    this.waiting.push({ place, link, target, isIndexed });
  }

  /** Returns false if none was waiting. */
  apply(): boolean {
    const spans = this.waiting.splice(0);
    for (const span of spans) {
      const isText = BYTEWISE.has(span.link) && this.isBufferOfString(span.place);
      if (!isText && this.solver.places.storageOf(span.place) === Storage.Heap) this.useArray(span);
      else this.expose(span, isText);
    }
    return spans.length > 0;
  }

  private useArray({ place, link, target }: Span): void {
    const { solver } = this;
    const { places } = solver;
    places.makeArray(places.regionOf(place), WORD);
    const cell = solver.memory.cellAt(places.at(places.regionOf(place), 0));
    if (isRead(link)) solver.link(cell, Link.Copy, target);
    else if (isBuild(link)) solver.point(cell, places.vtableOf(target));
    else solver.link(target, Link.Copy, cell);
  }

  private expose({ place, link, target, isIndexed }: Span, isText: boolean): void {
    const { solver } = this;
    const access = isRead(link) ? Access.Read : Access.Write;
    if (isText) solver.memory.exposeBytes(place, STRING_BUFFER.size, access);
    else solver.memory.exposeAround(place, access, isIndexed);
    if (isRead(link)) solver.mark(target, Trait.Unknown);
    else if (isBuild(link)) solver.dispatch.release(target);
    else solver.link(target, Link.Escape, 0);
  }

  private isBufferOfString(place: Place): boolean {
    const { places, graph, memory } = this.solver;
    if (!places.hasCells(place) || places.strideOf(places.regionOf(place)) !== 0) return false;
    return places.has(graph.placesOf(memory.cellAt(places.shifted(place, -STRING_BUFFER.offset))), place);
  }
}

function isRead(link: Link): boolean {
  return link === Link.Load || link === Link.ReadArray;
}

function isBuild(link: Link): boolean {
  return link === Link.Build || link === Link.Restore;
}
