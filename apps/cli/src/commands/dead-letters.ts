import {
  countUnapplied,
  type DeadLetterFilter,
  deleteDeadLetters,
  listDeadLetters,
  readDeadLetters,
} from '@skyweir/indexer/unapplied'
import { OperatorError } from '@skyweir/runtime'
import { type Command, type Flags, printable, report, usageError, wholeNumber } from '../command.ts'
import { type Context, joinContext } from '../context.ts'

type Action = (context: Context, filter: DeadLetterFilter, flags: Flags) => Promise<void>

const ACTIONS = new Map<string, Action>([
  ['list', list],
  ['retry', retry],
  ['payload', payload],
  ['delete', remove],
])

export const deadLetters: Command = {
  summary: 'Lists the entries that were set aside, and retries them.',
  help: `Usage: skyweir dead-letters [list] [ID…] [--reason REASON] [--limit N]
       skyweir dead-letters retry [ID…] [--reason REASON]
       skyweir dead-letters payload ID > FILE
       skyweir dead-letters delete ID… | --reason REASON

list shows the newest 50 unless told otherwise. retry indexes them again, all of them if none is named,
with this command's settings: those that go through are removed, and the rest keep their place.`,
  flags: ['reason', 'limit'],
  async run([name = 'list', ...operands], flags) {
    const action = ACTIONS.get(name)
    if (!action) throw usageError(`dead-letters has no action "${name}"`)
    if (action === payload && (operands.length !== 1 || flags.json))
      throw usageError('payload takes one ID, and writes bytes')
    if (action === remove && operands.length === 0 && !flags.reason)
      throw usageError('delete takes IDs or --reason')
    const ids = operands.length > 0 ? operands.map((id) => wholeNumber('ID', id)) : undefined
    await using context = await joinContext(flags)
    const found = ids && (await listDeadLetters(context.db, { ids }, ids.length))
    const missing = ids?.find((id) => !found?.some((letter) => letter.id === id))
    if (missing !== undefined) throw new OperatorError(`There is no dead letter ${missing}.`)
    await action(context, { ids, reason: flags.reason }, flags)
  },
}

async function list({ db }: Context, filter: DeadLetterFilter, flags: Flags): Promise<void> {
  const letters = await listDeadLetters(db, filter, wholeNumber('--limit', flags.limit ?? '50'))
  const lines = letters.flatMap(({ id, createdAt, reason, did, bytes, detail }) => [
    `${id}  ${createdAt.toISOString()}  ${reason}  ${did ?? '-'}  ${bytes} bytes`,
    ...detail.split('\n').map((line) => `    ${printable(line)}`),
  ])
  report(flags, letters, [
    ...lines,
    `${letters.length} of ${(await countUnapplied(db)).deadLetters} dead letters.`,
  ])
}

async function retry(context: Context, filter: DeadLetterFilter, flags: Flags): Promise<void> {
  const { Worker } = await import('@skyweir/worker')
  const worker = new Worker(await context.openIngest())
  let retried = 0
  for await (const page of readDeadLetters(context.db, filter)) {
    if (context.signal.aborted) break
    const entries = page.filter(({ format }) => format !== 'note')
    await worker.indexer.index(entries)
    retried += entries.length
  }
  const { deadLetters, parked } = await countUnapplied(context.db)
  report(flags, { retried, deadLetters, parked }, [
    `Retried ${retried}. The index now has ${deadLetters} dead letters and ${parked} parked entries.`,
  ])
}

async function remove({ db }: Context, filter: DeadLetterFilter, flags: Flags): Promise<void> {
  const deleted = await deleteDeadLetters(db, filter)
  report(flags, { deleted }, [`Deleted ${deleted}.`])
}

async function payload({ db }: Context, filter: DeadLetterFilter): Promise<void> {
  for await (const entries of readDeadLetters(db, filter)) {
    for (const entry of entries) process.stdout.write(entry.payload)
  }
}
