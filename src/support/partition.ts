/** The numbers below a bound, in groups that can be joined. */
export class Partition {
  private readonly parents: Int32Array;

  constructor(size: number) {
    this.parents = Int32Array.from({ length: size }, (_, member) => member);
  }

  /** The lowest number in a member's group. */
  leaderOf(member: number): number {
    const { parents } = this;
    for (; parents[member] !== member; member = parents[member]) parents[member] = parents[parents[member]];
    return member;
  }

  join(one: number, other: number): void {
    const [a, b] = [this.leaderOf(one), this.leaderOf(other)];
    this.parents[Math.max(a, b)] = Math.min(a, b);
  }
}
