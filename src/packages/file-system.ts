// What unpacking some tar archives, one over the other, would leave. It is worked out in memory, so that no name or
// symlink of an archive is ever followed on the disk.
import type { Allowance } from '../support/allowance.js';
import { InputError } from '../support/errors.js';
import type { Member, Tar } from './tar.js';

interface Node {
  /** Undefined for a folder that no archive lists. Hard links share it. */
  readonly member?: Member;
  /** Set for a folder. */
  readonly children?: Map<string, Node>;
  /** The last archive that had it, or anything below it. */
  layer: number;
}

/** Linux's own limits. */
const LONGEST_PATH = 4096;
const MOST_SYMLINKS = 40;
const WHITEOUT = '.wh.';
const OPAQUE = '.wh..wh..opq';

/** The folders and the file that a name in an archive stands for. A leading slash means nothing. */
export function partsOf(name: string): string[] {
  if (name.length > LONGEST_PATH) throw new InputError(`the name ${name.slice(0, 80)}... is too long`);
  if (name.includes('\0')) throw new InputError(`the name ${name} holds a null byte`);
  const parts = split(name);
  if (parts.includes('..')) throw new InputError(`the name ${name} has "..", and could lead outside the package`);
  return parts;
}

export class FileSystem {
  private readonly root: Node = { children: new Map(), layer: 0 };
  private layer = 0;

  constructor(private readonly names: Allowance) {}

  /** In an image's `layer`, whiteouts remove what the earlier ones had. */
  unpack({ members }: Tar, as: 'archive' | 'layer'): this {
    this.layer++;
    this.names.spend(members.length);
    for (const member of members) {
      if (member.type === 'unreadable') throw new InputError(`${member.name} is a sparse file, or of an unknown type`);
      const parts = partsOf(member.name);
      const name = parts.pop();
      if (name === undefined) continue;
      const folder = this.follow(parts, 'make')!;
      if (as === 'archive' || !name.startsWith(WHITEOUT)) this.add(folder, name, member);
      else this.hide(folder, name === OPAQUE ? [...folder.children!.keys()] : [name.slice(WHITEOUT.length)]);
    }
    return this;
  }

  /** What lies at a path. With `isFollowing`, a symlink there is followed too. */
  at(path: string, isFollowing = false): Member | undefined {
    const parts = split(path);
    if (isFollowing) return this.follow(parts, 'find')?.member;
    return this.follow(parts.slice(0, -1), 'find')?.children?.get(parts.at(-1) ?? '')?.member;
  }

  /** Everything that an archive lists, by its real path, with each folder before its contents. */
  list(): Map<string, Member> {
    const listed = new Map<string, Member>();
    const visit = ({ children }: Node, prefix: string): void => {
      if (prefix.length > LONGEST_PATH) throw new InputError(`the path ${prefix.slice(0, 80)}... is too long`);
      for (const [name, node] of children!) {
        if (node.member) listed.set(prefix + name, node.member);
        if (node.children) visit(node, `${prefix}${name}/`);
      }
    };
    visit(this.root, '');
    return listed;
  }

  files(): Map<string, Member> {
    return new Map([...this.list()].filter(([, { type }]) => type === 'file'));
  }

  private add(folder: Node, name: string, member: Member): void {
    const linked = member.type === 'hard-link' ? this.at(member.target) : member;
    if (!linked || (linked !== member && linked.type === 'folder'))
      throw new InputError(`${member.name} is a hard link to ${member.target}, which is no file of the package`);
    const children = member.type === 'folder' ? (folder.children!.get(name)?.children ?? new Map()) : undefined;
    folder.children!.set(name, { member: linked, children, layer: this.layer });
  }

  /** A whiteout spares what its own layer has, whichever comes first in the archive. */
  private hide(folder: Node, names: readonly string[]): void {
    for (const name of names) {
      const node = folder.children!.get(name);
      if (node && node.layer < this.layer) folder.children!.delete(name);
      else if (node?.children) this.hide(node, [...node.children.keys()]);
    }
  }

  /** Follows symlinks as a process in a container would: nothing lies above the root. */
  private follow(parts: readonly string[], missingFolders: 'make' | 'find'): Node | undefined {
    const trail = [this.root];
    const waiting = parts.toReversed();
    for (let symlinks = 0, name; (name = waiting.pop()) !== undefined;) {
      const { children } = trail.at(-1)!;
      let node = children?.get(name);
      if (name === '..') {
        if (trail.length > 1) trail.pop();
      } else if (node?.member?.type === 'symlink') {
        const { target } = node.member;
        if (++symlinks > MOST_SYMLINKS || target.length > LONGEST_PATH)
          throw new InputError(`${parts.join('/')} leads through too many symlinks`);
        if (target.startsWith('/')) trail.length = 1;
        waiting.push(...split(target).reverse());
      } else if (missingFolders === 'find') {
        if (!node) return undefined;
        trail.push(node);
      } else {
        if (!node?.children) {
          this.names.spend(1);
          children!.set(name, (node = { children: new Map(), layer: this.layer }));
        }
        node.layer = this.layer;
        trail.push(node);
      }
    }
    return trail.at(-1);
  }
}

function split(path: string): string[] {
  return path.split('/').filter((part) => part !== '' && part !== '.');
}
