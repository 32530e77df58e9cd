// The library. docs/library.md describes it.
export type { Evidence } from './calls/model.js';
export type { ReadKind, Strength } from './calls/model.js';
export { explain, type ExplainOptions, harden, inspect } from './operations/operations.js';
export type {
  AnalysisOptions,
  CallDescription,
  HardenOptions,
  InspectOptions,
  Policy,
  Progress,
  Thresholds,
} from './options.js';
export { checkTree } from './packages/check-tree.js';
export type { HardenPackageOptions, PackageFindings } from './packages/model.js';
export { checkPackage, hardenPackage, inspectPackage } from './packages/packages.js';
export type { HardenedRead, HardenedSite, Inspection } from './report/inspection.js';
export type * from './report/model.js';
export type * from './report/tree/model.js';
export type { HardenResult } from './rewrite.js';
export { check, type CheckResult, type Hardening } from './rollout/check.js';
export type { Explanation, OtherBuild } from './rollout/explain.js';
export type { GateOptions } from './rollout/gate.js';
export { IgnoreList, type IgnoreRule } from './rollout/ignore-list.js';
export { parseViolations, type Violation } from './rollout/violations.js';
export { InputError } from './support/errors.js';
export type {
  CheckTreeOptions,
  HardenTreeOptions,
  InspectTreeOptions,
  TreeOptions,
  TreeProgress,
} from './tree/model.js';
export { hardenTree, inspectTree } from './tree/tree.js';
export type { TrialOptions, TrialResult, TrialStep, TrialTarget } from './trial/model.js';
export { runTrial } from './trial/trial.js';
export { VERSION } from './version.js';
