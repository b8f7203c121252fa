import { countJobs, listFailedJobs, retryFailedJobs } from '@skyweir/store'
import { type Command, printable, usageError, wholeNumber } from '../command.ts'
import { joinContext } from '../context.ts'

export const jobs: Command = {
  summary: 'Lists the fetches that have failed for good, and retries them.',
  help: `Usage: skyweir jobs [list] [--limit N] [--json]
       skyweir jobs retry [ID…]

list shows the newest 50 unless told otherwise. retry gives them back to the hydrator: all, if none is named.`,
  flags: ['json', 'limit'],
  async run([action = 'list', ...operands], flags) {
    if (action !== 'retry' && (action !== 'list' || operands.length > 0))
      throw usageError('Expected "jobs" or "jobs retry [ID…]"')
    const ids = operands.map((id) => wholeNumber('ID', id))
    const limit = wholeNumber('--limit', flags.limit ?? '50')
    await using context = await joinContext(flags)
    if (action === 'retry')
      return console.log(`${await retryFailedJobs(context.db, ids)} will be tried again.`)
    const failed = await listFailedJobs(context.db, limit)
    if (flags.json) return console.log(JSON.stringify(failed, null, 2))
    for (const { id, kind, subject, attempts, error } of failed) {
      console.log(`${id}  ${kind}  ${subject}  ${attempts} attempts\n    ${printable(error)}`)
    }
    const counts = await countJobs(context.db)
    console.log(
      `${failed.length} of ${counts.failed} failed. ${counts.records} records and ${counts.repos} repos are waiting.`,
    )
  },
}
