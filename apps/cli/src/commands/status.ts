import { type Overview, readOverview } from '@skyweir/monitor'
import { describeError, pause } from '@skyweir/runtime'
import { type Command, FOUND_PROBLEMS, printable, report, usageError } from '../command.ts'
import { joinContext } from '../context.ts'
import { table } from '../table.ts'
import { describeSteps } from './migrate.ts'
import { describeSweep } from './sweep.ts'
import { describeCount } from './viewers.ts'

const WATCH_MS = 1000

export const status: Command = {
  summary: 'Says whether it is keeping up: rates, lag, and XPENDING for each consumer.',
  help: `Usage: skyweir status [--watch] [--check]

--watch shows it afresh every second, and with --json writes a line each time. --check exits with 3 unless
it is keeping up. "Behind" is the age of the oldest entry that is unread, pending or parked. The stream's lag is
what no worker has read, so it is the group's; a consumer's own is its oldest pending entry.`,
  flags: ['watch', 'check'],
  async run(operands, flags) {
    if (operands.length > 0) throw usageError('status takes no arguments')
    await using context = await joinContext(flags, { mustBeRunning: true })
    const read = async () => {
      const { history: _, ...overview } = await readOverview(context)
      return overview
    }
    if (!flags.watch) {
      const overview = await read()
      if (flags.check && overview.health !== 'ok') process.exitCode = FOUND_PROBLEMS
      return report(flags, overview, describe(overview))
    }
    for (; !context.signal.aborted; await pause(WATCH_MS, context.signal)) {
      const result = await read().catch((error) => ({ error: describeError(error) }))
      const lines = 'error' in result ? [`Cannot read the status: ${result.error}`] : describe(result)
      if (flags.json) console.log(JSON.stringify(result))
      else console.log(`${process.stdout.isTTY ? '\x1b[H\x1b[J' : ''}${lines.join('\n')}\n`)
    }
  },
}

function describe(overview: Omit<Overview, 'history'>): string[] {
  const {
    headline,
    findings,
    rates,
    stream,
    lagSeconds,
    oldestUnreadSeconds,
    oldestParkedSeconds,
    parkedShare,
    sources,
    consumers,
    jobs,
    mirror,
    deadLetters,
    parked,
    gaps,
    viewers,
  } = overview
  const seconds = (value: number | null) => (value === null ? '-' : `${value.toFixed(1)} s`)
  return [
    `${headline}.`,
    ...findings.flatMap(({ level, problem, remedy }) => [`  ${level}: ${problem}`, `    ${remedy}`]),
    '',
    `Each second  ${rates.read} read, ${rates.indexed} indexed, ${rates.fetched} fetched, ${rates.requests} requests`,
    `Behind       ${seconds(lagSeconds)}: unread ${seconds(oldestUnreadSeconds)}, pending ${seconds(stream.oldestPendingSeconds)}, parked ${seconds(oldestParkedSeconds)}`,
    `Stream       lag ${stream.lag} (${seconds(oldestUnreadSeconds)}), XPENDING ${stream.pending}, length ${stream.length}`,
    `To fetch     ${jobs.records} records, ${jobs.repos} repos, ${jobs.labelled} labelled; ${jobs.failed} failed`,
    `Set aside    ${deadLetters} dead letters, ${parked} parked (${Math.round(parkedShare * 100)}% of recent events); ${gaps} repos with gaps`,
    ...(overview.estimated ? [`Estimated    ${overview.estimated.join(', ')}`] : []),
    ...(viewers
      ? [
          `Viewers      ${viewers.ready} of ${viewers.total} ready; followed repos ${describeCount(viewers.follows)}; lists ${describeCount(viewers.lists)}`,
        ]
      : []),
    ...(overview.migrating ? [`Migrating    ${describeSteps(overview.migrating)}`] : []),
    ...(overview.sweep ? [`Sweep        ${describeSweep(overview.sweep)}`] : []),
    ...(mirror
      ? [`PLC mirror   ${mirror.operations} operations, ${mirror.isCurrent ? 'current' : 'catching up'}`]
      : []),
    ...table(
      ['SOURCE', 'STATE', 'CURSOR', 'COMMITTED', 'SILENT'],
      sources.map(({ url, paused, connected, cursor, committed, silentSeconds }) => [
        url,
        paused ? 'paused' : connected ? 'connected' : 'not connected',
        cursor,
        committed,
        seconds(silentSeconds),
      ]),
    ),
    ...table(
      ['FEED', 'KIND', 'LAG'],
      (overview.feeds ?? []).map(({ name, kind, paused, lagSeconds }) => [
        name,
        paused ? `${kind}, paused` : kind,
        seconds(lagSeconds),
      ]),
    ),
    ...table(
      ['CONSUMER', 'XPENDING', 'LAG', 'IDLE'],
      consumers.map(({ name, pending, oldestPendingSeconds, idleSeconds }) => [
        name,
        pending,
        seconds(oldestPendingSeconds),
        seconds(idleSeconds),
      ]),
    ),
  ].map(printable)
}
