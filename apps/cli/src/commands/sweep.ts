import {
  cancelSweep,
  readHeldRepairs,
  readSweep,
  releaseRepairs,
  type SweepStatus,
  startSweep,
} from '@skyweir/fetch-request'
import { type Command, printable, report, usageError, wholeNumber } from '../command.ts'
import { joinContext } from '../context.ts'

const ACTIONS = ['show', 'start', 'cancel', 'repair']

export const sweep: Command = {
  summary: 'Checks every known repo against its PDS, as is done after events have been lost.',
  help: `Usage: skyweir sweep
       skyweir sweep start [--reason TEXT]
       skyweir sweep cancel
       skyweir sweep repair [--limit N]

With no argument it shows the latest sweep. start has the hydrators make one, and cancel gives up on what is
unchecked. A sweep only finds gaps. repair lets through the repairs that REPAIR or REPAIR_MAX_PER_DAY is holding
back now: all of them, or the first N.`,
  flags: ['reason', 'limit'],
  async run([action = 'show', ...rest], flags) {
    if (!ACTIONS.includes(action) || rest.length > 0)
      throw usageError('Expected "sweep" or "sweep start|cancel|repair"')
    const limit = flags.limit === undefined ? undefined : wholeNumber('--limit', flags.limit)
    await using context = await joinContext(flags)
    const { db } = context
    if (action === 'repair') {
      const released = await releaseRepairs(db, limit)
      return report(flags, { released }, [`${released} repos will be repaired.`])
    }
    if (action === 'start')
      await startSweep(db, `an operator asked for it${flags.reason ? ` (${flags.reason})` : ''}`)
    if (action === 'cancel') await cancelSweep(db)
    const [latest = null, heldRepairs = null] = await Promise.all([readSweep(db), readHeldRepairs(db)])
    report(flags, { sweep: latest, heldRepairs }, [
      latest
        ? printable(`The sweep is ${describeSweep(latest)}. It is because ${latest.reason}.`)
        : 'There is no sweep.',
      ...(heldRepairs ? [`${heldRepairs.by} keeps ${heldRepairs.repos} repos from repair.`] : []),
    ])
  },
}

export function describeSweep({ state, checked, total, behind, changed, unreachable }: SweepStatus): string {
  if (state === 'waiting') return 'waiting to begin'
  return `${state}: ${checked} of ${total} repos checked, ${behind} behind, ${changed} with another status, ${unreachable} unreachable`
}
