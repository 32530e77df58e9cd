/** What `Visits.earlier` gives when there is no more. */
export const NO_VISIT = -1;

/**
 * The states in which one search has passed each place. A module takes millions of visits, so they are kept by column,
 * in arrays that one search leaves to the next without clearing them.
 */
export class Visits {
  private count = 0;
  /** By place: its latest visit, if that visit agrees. Anything else is left from an earlier search. */
  private latestAt = new Int32Array(0);
  private readonly places: number[] = [];
  private readonly states: number[] = [];
  private readonly offsets: number[] = [];
  private readonly previous: number[] = [];

  begin(placeCount: number): void {
    this.count = 0;
    if (placeCount > this.latestAt.length) this.latestAt = new Int32Array(2 * placeCount);
  }

  add(place: number, state: number, offset: number): void {
    const visit = this.count;
    this.previous[visit] = this.latest(place);
    this.places[visit] = place;
    this.states[visit] = state;
    this.offsets[visit] = offset;
    this.latestAt[place] = this.count++;
  }

  latest(place: number): number {
    const visit = this.latestAt[place];
    return visit < this.count && this.places[visit] === place ? visit : NO_VISIT;
  }

  /** The visit to the same place before this one. */
  earlier(visit: number): number {
    return this.previous[visit];
  }

  stateOf(visit: number): number {
    return this.states[visit];
  }

  offsetOf(visit: number): number {
    return this.offsets[visit];
  }
}
