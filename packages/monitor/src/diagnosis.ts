// Turns the pipeline's figures into findings for the operator, each with a problem and a remedy.

import type { Anomaly } from '@skyweir/db'
import { kindNamed } from '@skyweir/source'
import type { Figures } from './figures.ts'

const LEVELS = ['critical', 'warning', 'notice'] as const
const LATE_SECONDS = 10
const SILENT_SECONDS = 60
/** Below this many parked entries their share says little: on a quiet index, a single entry may be 100%. */
const ENOUGH_PARKED = 10
const TREND_MS = 30_000

/** A remedy for each reason that an entry can be parked for. */
const PARKED_REMEDIES: Record<string, string> = {
  'no-key':
    "Their accounts' keys cannot be fetched. Check each directory in PLC_URL with `skyweir doctor`: through an outage of those, entries are retried without limit. Those of a failing did:web become dead letters after about 20 minutes.",
  'behind-parked':
    'They may edit or delete what an earlier parked entry of the same account writes, and follow once that is applied. Look at the other reasons in the table `unapplied_event`.',
  'bad-signature':
    "Their signatures do not match their accounts' keys. A new key may not be published yet, so they are retried for about five minutes, and then become dead letters.",
}
const OTHER_PARKED_REMEDY =
  'The workers retry them. The `detail` column of the table `unapplied_event` says what went wrong.'

const RESTART_REMEDY =
  'If its seqs have started again, `skyweir cursor set 0` reads all that it has. This clears once they pass the cursor.'
const SKIP_REMEDY =
  'Events may be lost, so a sweep checks each repo against its PDS. This clears after an hour of healthy reading, or with `skyweir cursor set keep`.'
const ANOMALY_REMEDIES: Record<Anomaly['kind'], string> = {
  restart: RESTART_REMEDY,
  FutureCursor: RESTART_REMEDY,
  restored: 'It is being read again from the checkpoint. This clears once the index is back where it was.',
  jump: SKIP_REMEDY,
  OutdatedCursor: SKIP_REMEDY,
}

export interface Finding {
  level: (typeof LEVELS)[number]
  problem: string
  remedy: string
}

export interface Diagnosis {
  health: 'ok' | 'warning' | 'critical'
  headline: string
  /** The gravest first. */
  findings: Finding[]
}

const finding = (level: Finding['level'], problem: string, remedy: string): Finding => ({
  level,
  problem,
  remedy,
})

function duration(seconds: number): string {
  if (seconds < 120) return `${Math.round(seconds)} s`
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`
}

/** Says whether the index is keeping up, and if not, why and what to do. */
export function diagnose(figures: Figures): Diagnosis {
  const findings = [
    ...(figures.refusals ?? []).map(({ problem, remedy }) => finding('critical', problem, remedy)),
    ...ofWorkers(figures),
    ...ofParked(figures),
    ...ofSources(figures),
    ...ofSweep(figures),
    ...ofMirror(figures),
    ...ofViewers(figures),
    ...ofLeftovers(figures),
  ].sort((a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level))
  const health = findings[0]?.level === 'notice' ? 'ok' : (findings[0]?.level ?? 'ok')
  return {
    health,
    headline: { ok: 'Keeping up', warning: 'Needs a look', critical: 'Not keeping up' }[health],
    findings,
  }
}

function* ofWorkers({
  consumers,
  stream,
  oldestUnreadSeconds,
  history,
  running,
}: Figures): Generator<Finding> {
  const silent = consumers.filter(({ isSilent }) => isSilent)
  const waiting = stream.lag + stream.pending
  if (silent.length === consumers.length && !running.includes('worker'))
    return yield finding(
      'critical',
      `No worker is running, and ${waiting} entries are waiting.`,
      'Start one: `skyweir worker`.',
    )
  if (silent.length === consumers.length && stream.pending > 0)
    return yield finding(
      'critical',
      `The workers are running, but have finished nothing for ${duration(Math.min(...silent.map(({ idleSeconds }) => idleSeconds)))}.`,
      'Postgres is away, locked or full. Read their logs, and run `skyweir doctor`.',
    )
  for (const { name, pending, idleSeconds } of silent.filter(({ pending }) => pending > 0))
    yield finding(
      'warning',
      `The consumer ${name} holds ${pending} entries, and has been silent for ${duration(idleSeconds)}.`,
      'Restart it. Otherwise another claims them after CLAIM_IDLE_MS.',
    )
  if (oldestUnreadSeconds <= LATE_SECONDS) return
  const earlier = history.find(({ at }) => at > Date.now() - TREND_MS)
  const gain = earlier ? ((earlier.lag - stream.lag) / (Date.now() - earlier.at)) * 1000 : 0
  const problem = `The workers are ${duration(oldestUnreadSeconds)} behind the reader, by ${stream.lag} entries`
  yield gain > 0
    ? finding(
        'warning',
        `${problem}, and gaining.`,
        `At this pace they catch up in ${duration(stream.lag / gain)}.`,
      )
    : finding(
        'critical',
        `${problem}, and not gaining.`,
        'If their CPUs are busy, add a worker. If not, Postgres is the limit: give it faster disks, or index less.',
      )
}

function* ofParked({ parked, parkedShare, oldestParkedSeconds, parkedReason }: Figures): Generator<Finding> {
  if (parkedReason === null) return
  const problem = `Parked entries: ${parked}, the oldest for ${duration(oldestParkedSeconds)}. The commonest reason is ${parkedReason}.`
  const remedy = PARKED_REMEDIES[parkedReason] ?? OTHER_PARKED_REMEDY
  if (parked >= ENOUGH_PARKED && parkedShare > 0.5)
    yield finding(
      'critical',
      `${Math.round(parkedShare * 100)}% of recent events are parked. ${problem}`,
      remedy,
    )
  else if (oldestParkedSeconds > LATE_SECONDS) yield finding('warning', problem, remedy)
}

function* ofSources({ sources, running, stream }: Figures): Generator<Finding> {
  if (sources.length === 0)
    yield finding('warning', 'No source has been read.', 'Set RELAY_URL, and start `skyweir reader`.')
  for (const {
    url,
    kind,
    paused,
    connected,
    anomaly,
    silentSeconds,
    behindSeconds,
    isForViewers,
  } of sources) {
    if (isForViewers) continue
    const { bringsRepos, isTemporary, mayBeSilent } = kindNamed(kind)
    if (anomaly)
      yield finding(
        'warning',
        anomaly.kind === 'restored'
          ? `Postgres went back from seq ${anomaly.cursor} of ${url}, as after a restore or a failover.`
          : `The seqs of ${url} do not follow its cursor (${anomaly.kind}).`,
        ANOMALY_REMEDIES[anomaly.kind],
      )
    if (paused) yield finding('warning', `${url} is paused.`, `\`skyweir source resume ${url}\``)
    else if (!connected && !isTemporary) {
      const remedy = running.includes('reader')
        ? "The reader's log says why. If it is no longer wanted, `skyweir source forget` it."
        : 'Start a reader: `skyweir reader`.'
      yield finding(bringsRepos ? 'critical' : 'warning', `${url} is not connected.`, remedy)
    } else if (mayBeSilent) continue
    // A full stream pauses the reader, so silence is the source's fault only if the workers have no backlog.
    else if ((silentSeconds ?? 0) > SILENT_SECONDS && stream.lag === 0)
      yield finding(
        'warning',
        `${url} has sent nothing for ${duration(silentSeconds ?? 0)}.`,
        'The reader reconnects by itself. If it should be busy, check the source.',
      )
    else if ((behindSeconds ?? 0) > SILENT_SECONDS)
      yield finding(
        'warning',
        `What ${url} is sending is ${duration(behindSeconds ?? 0)} old.`,
        'After a pause that is usual. It must shrink before the source forgets what is unread.',
      )
  }
}

function* ofSweep({ sweep, heldRepairs, running }: Figures): Generator<Finding> {
  if (heldRepairs)
    yield finding(
      // A notice only, if the operator has chosen to leave these gaps by setting REPAIR.
      heldRepairs.by === 'REPAIR' ? 'notice' : 'warning',
      `Repos with a gap that ${heldRepairs.by} keeps from repair: ${heldRepairs.repos}.`,
      'They may lack records, or show deleted ones. Change the setting, or repair them once with `skyweir sweep repair`.',
    )
  if (!sweep) return
  const { state, reason, checked, total, unreachable } = sweep
  if (state === 'done') {
    if (unreachable > 0)
      yield finding(
        'notice',
        `Repos that the last sweep could not check, since their hosts do not answer: ${unreachable}.`,
        'They are tried again by themselves. `skyweir sweep cancel` gives up on them.',
      )
    return
  }
  const progress = state === 'waiting' ? 'is waiting to begin' : `has checked ${checked} of ${total} repos`
  yield finding(
    'warning',
    `A sweep ${progress}, because ${reason}.`,
    `Until it is done, deleted posts and accounts may be served. ${
      running.includes('hydrator')
        ? 'It begins once a source is connected, and ends once the index has caught up.'
        : 'Start a hydrator: `skyweir hydrator`.'
    }`,
  )
}

function* ofMirror({ mirror }: Figures): Generator<Finding> {
  if (!mirror || mirror.isCurrent) return
  const reached = mirror.reachedAt ? `, up to ${mirror.reachedAt.toISOString().slice(0, 10)}` : ''
  const progress = `The mirror of ${mirror.url} has ${mirror.operations} operations${reached}.`
  yield mirror.error
    ? finding(
        'warning',
        `${progress} It cannot go on: ${mirror.error}.`,
        'Put a directory that serves `/export` in PLC_URL, or unset PLC_MIRROR.',
      )
    : finding('notice', progress, 'The directory is asked for each DID until the mirror has caught up.')
}

function* ofViewers({ viewers }: Figures): Generator<Finding> {
  if (!viewers) return
  const { total, ready, failed, unresolved, follows, lists } = viewers
  const remedy = 'See why with `skyweir viewers`.'
  if (unresolved > 0)
    yield finding('warning', `Names in VIEWERS that are not resolved yet: ${unresolved}.`, remedy)
  if (failed > 0) yield finding('warning', `Viewers whose own repo cannot be fetched: ${failed}.`, remedy)
  if (lists.failed > 0)
    yield finding(
      'notice',
      `Block and mute lists of viewers that cannot be fetched: ${lists.failed}.`,
      remedy,
    )
  if (ready + failed + unresolved < total)
    yield finding(
      'notice',
      `Viewers are being set up: ${follows.done} of ${follows.total} followed repos and ${lists.done} of ${lists.total} lists are in.`,
      'Their timelines fill as the hydrator fetches. `skyweir viewers` shows each.',
    )
}

function* ofLeftovers({ deadLetters, jobs, running, rates }: Figures): Generator<Finding> {
  const waiting = jobs.records + jobs.repos + jobs.labelled
  if (waiting > 0 && !running.includes('hydrator'))
    yield finding(
      'warning',
      `No hydrator is running, and ${waiting} fetches are waiting.`,
      'Start one: `skyweir hydrator`.',
    )
  if (rates.throttled > 0)
    yield finding(
      'notice',
      'A host is answering 429.',
      'The limiter is waiting it out. If others share this address, set a reserve in HOST_LIMITS.',
    )
  if (deadLetters > 0)
    yield finding('notice', `Dead letters: ${deadLetters}.`, 'See why with `skyweir dead-letters`.')
  if (jobs.failed > 0)
    yield finding('notice', `Fetches that failed for good: ${jobs.failed}.`, 'See why with `skyweir jobs`.')
}
