import { countJobs, listFailedJobs, retryFailedJobs } from '@skyweir/fetch/jobs'
import { type Command, printable, report, usageError, wholeNumber } from '../command.ts'
import { joinContext } from '../context.ts'

export const jobs: Command = {
  summary: 'Lists the fetches that have failed for good, and retries them.',
  help: `Usage: skyweir jobs [list] [--limit N]
       skyweir jobs retry [ID…]

list shows the newest 50 unless told otherwise. retry gives them back to the hydrator: all, if none is named.`,
  flags: ['limit'],
  async run([action = 'list', ...operands], flags) {
    if (action !== 'retry' && (action !== 'list' || operands.length > 0))
      throw usageError('Expected "jobs" or "jobs retry [ID…]"')
    const ids = operands.map((id) => wholeNumber('ID', id))
    const limit = wholeNumber('--limit', flags.limit ?? '50')
    await using context = await joinContext(flags)
    if (action === 'retry') {
      const retried = await retryFailedJobs(context.db, ids)
      return report(flags, { retried }, [`${retried} will be tried again.`])
    }
    const failed = await listFailedJobs(context.db, limit)
    const counts = await countJobs(context.db)
    report(flags, failed, [
      ...failed.map(
        ({ id, kind, subject, attempts, error }) =>
          `${id}  ${kind}  ${subject}  ${attempts} attempts\n    ${printable(error)}`,
      ),
      `${failed.length} of ${counts.failed} failed. ${counts.records} records and ${counts.repos} repos are waiting.`,
    ])
  },
}
