/**
 * Tells one build of Node from another. V8's own check of bytecode does not: Node and distributions patch V8 without
 * changing its version, and bytecode from the other side of such a patch crashes it.
 */
export function nodeIdentity(): string {
  const { size, mtimeMs } = process.getBuiltinModule('node:fs').statSync(process.execPath);
  return `${process.version} ${process.versions.v8} ${size} ${Math.floor(mtimeMs / 1000)}`;
}
