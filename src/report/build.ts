import type { Analysis } from '../analysis/analysis.js';
import { STRENGTHS, weakestOf } from '../calls/model.js';
import type { CxxClass } from '../classes/model.js';
import type { ValidSets } from '../classes/sets.js';
import { STANDARD_BASES } from '../classes/standard-classes.js';
import type { Policy } from '../options.js';
import { type PlannedCall, REASONS } from '../patch/plan.js';
import { buildOf } from '../runtime/build-name.js';
import type { Relaxation } from '../runtime/manifest.js';
import { Relaxations } from '../runtime/relaxations.js';
import { mapVariableName } from '../runtime/start-up/sealed-memory.js';
import { append, unique } from '../support/collections.js';
import { demangle } from '../support/demangle.js';
import { hex } from '../support/numbers.js';
import { VERSION } from '../version.js';
import {
  type ClassReport,
  type ReadReport,
  type RelaxationReport,
  type Report,
  REPORT_VERSION,
  type SiteReport,
  type Summary,
  type UnexaminedCode,
} from './model.js';
import { Targets } from './targets.js';

type ClassIds = ReadonlyMap<CxxClass, number>;

export function buildReport(analysis: Analysis, policy: Policy): Report {
  const { sets, calls, reads } = analysis;
  const checkedClasses = [...calls, ...reads].flatMap(({ checkpoints }) =>
    checkpoints.flatMap(({ demand }) => demand.classes),
  );
  const ids = numberClasses([...sets.hierarchy.ownClasses(), ...checkedClasses]);
  const targets = new Targets(analysis);
  const reach = targets.summarise();
  const sites = calls.map((call) =>
    Object.assign(describeSite(analysis, ids, call), { targets: targets.countAt(call) }),
  );
  const unexamined = describeUnexamined(analysis);
  const admitted = new Relaxations(analysis.code, sets.hierarchy, policy);
  const relaxations = describeRelaxations(calls, admitted);
  return {
    version: REPORT_VERSION,
    toolVersion: VERSION,
    kind: analysis.module.kind,
    build: buildOf(analysis.module),
    policy,
    summary: {
      ...summarise(analysis, ids.size),
      ...countExceptions(calls, admitted),
      ...(reach && { targets: reach }),
    },
    ...describeHierarchy(sets, ids, sites),
    sites,
    ...(reads.length > 0 && { reads: reads.map((read) => describeRead(analysis, ids, read)) }),
    unexamined,
    warnings: [...analysis.warnings, ...warnOfUnexamined(unexamined)],
    ...(relaxations.length > 0 && { relaxations }),
  };
}

function countExceptions(
  calls: readonly PlannedCall[],
  relaxations: Relaxations,
): Pick<Summary, 'exempt' | 'relaxed' | 'relaxedBy'> {
  // Any other reason is the user's own.
  const obstacles = new Set<string>(Object.values(REASONS));
  const exempt = calls.filter(({ reason }) => reason && !obstacles.has(reason)).length;
  const relaxedBy: Partial<Record<Relaxation, number>> = {};
  let relaxed = 0;
  for (const { reason, checkpoints } of calls) {
    if (reason) continue;
    const kinds = checkpoints.flatMap(({ demand }) => [
      ...(demand.relaxations ?? []),
      ...relaxations.of(demand).map(({ relaxation }) => relaxation),
    ]);
    if (kinds.length === 0) continue;
    relaxed++;
    for (const kind of unique(kinds)) relaxedBy[kind] = (relaxedBy[kind] ?? 0) + 1;
  }
  return { exempt, relaxed, relaxedBy };
}

function describeRelaxations(calls: readonly PlannedCall[], relaxations: Relaxations): RelaxationReport[] {
  return relaxations.runtimes.flatMap((runtime) => {
    const sites = calls.filter(
      ({ reason, checkpoints }) =>
        !reason && checkpoints.some(({ demand }) => relaxations.of(demand).includes(runtime)),
    ).length;
    return sites > 0 ? { runtime: runtime.name, kind: runtime.relaxation, reason: runtime.why, sites } : [];
  });
}

export function numberClasses(classes: readonly CxxClass[]): ClassIds {
  return new Map(unique(classes).map((type, id) => [type, id]));
}

export function describeHierarchy(
  { hierarchy }: ValidSets,
  ids: ClassIds,
  sites: readonly SiteReport[],
): Pick<Report, 'classes' | 'vtables'> {
  const owned = new Map<CxxClass | undefined, string[]>();
  for (const { owner, classes, address } of hierarchy.points) append(owned, owner ?? classes.at(0), hex(address));
  const siteCounts = new Uint32Array(ids.size);
  for (const { classIds } of sites) for (const id of classIds) siteCounts[id]++;
  const classes = [...ids].map(([type, id]): ClassReport => ({
    id,
    name: hierarchy.nameOf(type),
    mangledName: type.mangledName,
    mapVariable: mapVariableName(type.mangledName),
    imported: type.nameAddress === undefined && !type.family && (!type.bases || STANDARD_BASES.has(type.mangledName)),
    ...(type.family && { family: true }),
    bases: (type.bases ?? []).map((base) => ({
      id: ids.get(base.type) ?? null,
      name: hierarchy.nameOf(base.type),
      virtual: base.isVirtual,
      offset: base.isVirtual ? null : base.offset,
    })),
    vtables: owned.get(type) ?? [],
    setSize: hierarchy.pointsOf(type).length,
    sites: siteCounts[id],
  }));
  const vtables = hierarchy.points.map((point) => ({
    address: hex(point.address),
    class: point.owner ? hierarchy.nameOf(point.owner) : null,
    offset: point.offset,
    slots: point.slots.length,
    serves: point.classes.flatMap((type) => ids.get(type) ?? []),
  }));
  return { classes, vtables };
}

export function summarise({ calls, sets, plainCallCount, unexamined }: Analysis, classes: number): Summary {
  const checked = { class: 0, vtable: 0, table: 0 };
  for (const { reason, checkpoints } of calls) {
    if (!reason) checked[STRENGTHS.find((each) => checkpoints.some(({ demand }) => demand.strength === each))!]++;
  }
  const skipped = calls.filter(({ reason }) => reason).length;
  return {
    classes,
    vtables: sets.hierarchy.points.length,
    checked,
    skipped,
    ...(unexamined.length > 0 && { unexamined: unexamined.reduce((sum, { callCount }) => sum + callCount, 0) }),
    notVirtual: plainCallCount,
  };
}

function describeSite(
  { sets, names }: Analysis,
  ids: ClassIds,
  { call, reason, checkpoints, keptOpen }: PlannedCall,
): Omit<SiteReport, 'targets'> {
  const demands = (reason ? call.checkpoints : checkpoints).map(({ demand }) => demand);
  const { strength, classes, slot, relaxations } = weakestOf(demands);
  const checked = reason ? [] : classes;
  const source = names.lineOf(call);
  return {
    address: hex(call.address),
    check: reason ? null : strength,
    ...(reason && { reason }),
    class: checked.length > 0 ? checked.map((type) => sets.hierarchy.nameOf(type)).join(' | ') : null,
    classIds: checked.map((type) => ids.get(type)!),
    allowed: reason ? sets.hierarchy.points.length : sets.countAllowed(classes, slot),
    slot,
    evidence: call.evidence,
    ...(call.chain && { chain: call.chain.map(({ fact, address }) => ({ fact, address: hex(address) })) }),
    ...(!reason && relaxations && { relaxations }),
    ...(!reason && keptOpen && { keptOpen }),
    function: names.fullNameOf(call) ?? null,
    ...(source && { source }),
  };
}

function describeRead(analysis: Analysis, ids: ClassIds, read: PlannedCall): ReadReport {
  const site: Omit<ReadReport, 'kind'> & { slot?: number } = describeSite(analysis, ids, read);
  delete site.slot;
  return { kind: read.call.read!, ...site };
}

function describeUnexamined({ unexamined, code }: Analysis): UnexaminedCode[] {
  return unexamined.map(({ start, end, reason }) => {
    const symbol = code.module.symbolsAt(start).at(0)?.name;
    return { address: hex(start), size: end - start, function: symbol ? demangle(symbol) : null, reason };
  });
}

function warnOfUnexamined(unexamined: readonly UnexaminedCode[]): string[] {
  const bytes = unexamined.reduce((sum, { size }) => sum + size, 0);
  return bytes === 0
    ? []
    : [`${bytes} bytes of code could not be searched for virtual calls; the report lists them as "unexamined"`];
}
