import { countUnapplied } from '@skyweir/indexer/unapplied'
import { OperatorError, repeat } from '@skyweir/runtime'
import { openSource, removeSource } from '@skyweir/source'
import type { Capture } from '@skyweir/source/reading'
import { type Command, report, usageError, userPath } from '../command.ts'
import { type Context, openContext } from '../context.ts'

const POLL_MS = 50

export const replay: Command = {
  summary: 'Indexes a file of captured frames.',
  help: `Usage: skyweir replay FILE

FILE is [u32 LE length][frame]…, as subscribeRepos sent them. The frames go through the stream and are
verified like live ones, by a worker in this process and any others that are running. It returns once all
of them are in Postgres and their handles are checked, and resumes if it is interrupted.`,
  async run([file, ...rest], flags) {
    if (file === undefined || rest.length > 0) throw usageError('replay takes one FILE')
    const { Capture } = await import('@skyweir/source/reading')
    using capture = new Capture(userPath(file))
    if (capture.count > 0) {
      await using context = await openContext({
        sandbox: 'ignore',
        forceSandbox: flags.sandbox,
        patient: false,
      })
      await feed(context, capture)
      const { deadLetters, parked } = await countUnapplied(context.db)
      report(flags, { frames: capture.count, deadLetters, parked }, [
        `Replayed ${capture.count} frames. The index has ${deadLetters} dead letters and ${parked} parked entries.`,
      ])
    } else if (!capture.damage) report(flags, { frames: 0 }, [`${file} holds no frames.`])
    if (capture.damage) throw new OperatorError(`${file}: ${capture.damage}`)
  },
}

async function feed(context: Context, capture: Capture): Promise<void> {
  const { db, stream, log } = context
  const { readerOf } = await import('@skyweir/reader')
  const { Worker } = await import('@skyweir/worker')
  const ingest = await context.openIngest()
  const done = new AbortController()
  const signal = AbortSignal.any([context.signal, done.signal])
  const source = await openSource(db, capture, capture.start)

  await Promise.all([
    readerOf(context)(capture, signal),
    new Worker(ingest).run(signal),
    repeat({ doing: 'watching the checkpoint', log, signal }, async () => {
      const { committed } = await openSource(db, capture, capture.start)
      if ((committed ?? 0) >= capture.count) done.abort()
      return POLL_MS
    }),
  ])
  if (!done.signal.aborted) throw new OperatorError('Interrupted. The same command will resume.')
  await removeSource(db, capture.url)
  await stream.forget(source)
  await (await import('../fetch-now.ts')).checkHandles(ingest, context.signal)
}
