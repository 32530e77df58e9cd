import { AT, TAG } from './format/constants.js';
import type { Entry } from './format/entry.js';
import type { Piece } from './format/expressions.js';
import { lostBeside, type Residence, type Scope } from './function-body.js';
import { nameOf } from './scopes.js';
import type { TypeGraph } from './type-graph.js';
import type { DebugType, Location, Variable } from './types.js';

/** Of the many variables at an address, most are asked only where they are. The rest is read on demand. */
export class DwarfVariable implements Variable {
  readonly location: Location;
  readonly pieceOffset: number;
  readonly pieceSize: number | undefined;
  private readonly entry: Entry;
  private readonly scope: Scope;
  private knownType: DebugType | undefined;

  constructor(
    { variable, scope }: Residence,
    { location, offset, size }: Piece,
    readonly inScope: boolean,
    private readonly graph: TypeGraph,
  ) {
    this.entry = variable;
    this.scope = scope;
    this.location = location;
    this.pieceOffset = offset;
    this.pieceSize = size;
  }

  get name(): string | undefined {
    return this.graph.diagnostics.attempt(undefined, () => nameOf(this.entry));
  }

  get type(): DebugType {
    return (this.knownType ??= this.graph.typeOf(this.entry));
  }

  get inlineDepth(): number {
    return this.scope.inlineDepth;
  }

  get isParameter(): boolean {
    return this.entry.tag === TAG.formal_parameter;
  }

  get line(): number | undefined {
    return this.graph.diagnostics.attempt(Infinity, () => this.entry.provider(AT.decl_line)?.constant(AT.decl_line));
  }

  get hasRival(): boolean {
    const { type, graph } = this;
    if (type.kind !== 'pointer') return false;
    const isRival = (other: DebugType): boolean =>
      other.kind === 'pointer' && other.target.kind === 'class' && other.target !== type.target;
    return lostBeside(this.scope).some((lost) => isRival(graph.typeOf(lost)));
  }
}
