import { OperatorError } from '@skyweir/runtime'
import { relayName } from '@skyweir/source'
import { listSources, setCursor } from '@skyweir/store'
import { type Command, usageError, wholeNumber } from '../command.ts'
import { type Context, openContext } from '../context.ts'
import { readSources } from '../status.ts'

export const cursor: Command = {
  summary: "Shows each source's cursor, or sets one.",
  help: `Usage: skyweir cursor [--json]
       skyweir cursor set SEQ|live|keep

set applies to RELAY_URL, or to the only source if that is unset, and clears its anomaly. A running reader
reconnects by itself. After a relay has restarted its seqs, "set 0" reads all that it has; after a jump,
"set keep" goes on from the checkpoint. Reading events twice is harmless.`,
  flags: ['json'],
  async run([action, target, ...rest], flags) {
    if (action !== undefined && (action !== 'set' || target === undefined || rest.length > 0)) {
      throw usageError('Expected "cursor" or "cursor set SEQ|live|keep"')
    }
    const to =
      target === undefined || target === 'live' || target === 'keep' ? target : wholeNumber('SEQ', target)
    await using context = await openContext({ sandbox: 'join', forceSandbox: flags.sandbox, patient: false })
    await (to === undefined ? show(context, flags.json) : set(context, to))
  },
}

async function show(context: Context, json = false): Promise<void> {
  const sources = await readSources(context)
  if (json) return console.log(JSON.stringify(sources, null, 2))
  if (sources.length === 0) console.log('No source has been read yet.')
  for (const { url, cursor, committed, connected, anomaly } of sources) {
    console.log(
      `${url}  cursor ${cursor}  committed ${committed}  ${connected ? 'connected' : 'not connected'}`,
    )
    if (anomaly)
      console.log(
        `    ${anomaly.kind} at ${anomaly.at}: cursor ${anomaly.cursor}, seq ${anomaly.seq ?? 'unknown'}`,
      )
  }
}

async function set({ db, settings }: Context, to: number | 'live' | 'keep'): Promise<void> {
  const relays = (await listSources(db)).filter(({ kind }) => kind === 'relay')
  const url = settings.RELAY_URL
    ? relayName(settings.RELAY_URL)
    : relays.length === 1
      ? relays[0]?.url
      : undefined
  if (!url)
    throw new OperatorError(`There are ${relays.length} sources. Set RELAY_URL to the one you mean.`, 2)
  const kept = relays.find((relay) => relay.url === url)?.committed ?? null
  const seq = to === 'keep' ? kept : to === 'live' ? null : to
  await setCursor(db, url, seq)
  console.log(`${url} will be read ${seq === null ? 'live' : `from after seq ${seq}`}.`)
}
