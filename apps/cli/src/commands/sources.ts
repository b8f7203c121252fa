import { chooseSource, controlSource, moveSource, readSources, SOURCE_ACTIONS } from '@skyweir/source'
import { type Command, type Flags, report, usageError, wholeNumber } from '../command.ts'
import { type Context, joinContext } from '../context.ts'

const DONE = {
  pause: 'is paused',
  resume: 'is resumed',
  reconnect: 'will be connected to again',
  forget: 'is forgotten',
}

export const source: Command = {
  summary: 'Shows the sources, or pauses, resumes or reconnects one.',
  help: `Usage: skyweir source
       skyweir source pause|resume|reconnect|forget [URL]

The URL may be left out if there is only one source. A pause holds until resume, through restarts. forget
removes the cursor of a source that is no longer set, and with it the source's row in /status.`,
  async run([name, url, ...rest], flags) {
    const action = SOURCE_ACTIONS.find((known) => known === name)
    if ((name !== undefined && !action) || rest.length > 0)
      throw usageError('Expected "source" or "source pause|resume|reconnect|forget [URL]"')
    await using context = await joinContext(flags)
    if (!action) return await show(context, flags)
    const chosen = await chooseSource(context, url)
    await controlSource(context, chosen, action)
    report(flags, { url: chosen.url, action }, [`${chosen.url} ${DONE[action]}.`])
  },
}

export const cursor: Command = {
  summary: "Shows each source's cursor, or sets one.",
  help: `Usage: skyweir cursor
       skyweir cursor set SEQ|live|keep [URL]

set also clears the source's anomaly, which otherwise goes once it has passed. The URL may be left out if
there is only one, and a running reader reconnects by itself. After a relay has restarted its seqs, "set 0"
reads all that it has; after a jump, "set keep" goes on from the checkpoint. Reading events twice is harmless.`,
  async run([action, target, url, ...rest], flags) {
    if (action !== undefined && (action !== 'set' || target === undefined || rest.length > 0)) {
      throw usageError('Expected "cursor" or "cursor set SEQ|live|keep [URL]"')
    }
    const to =
      target === undefined || target === 'live' || target === 'keep' ? target : wholeNumber('SEQ', target)
    await using context = await joinContext(flags)
    if (to === undefined) return await show(context, flags)
    const chosen = await chooseSource(context, url)
    const seq = await moveSource(context.db, chosen, to)
    report(flags, { url: chosen.url, cursor: seq }, [
      `${chosen.url} will be read ${seq === null ? 'live' : `from after seq ${seq}`}.`,
    ])
  },
}

async function show(context: Context, flags: Flags): Promise<void> {
  const sources = await readSources(context)
  const lines = sources.flatMap(
    ({ url, cursor, committed, connected, paused, silentSeconds, behindSeconds, anomaly }) => {
      const age = behindSeconds === null ? '' : `, when it was ${Math.round(behindSeconds)} s old`
      return [
        `${url}  cursor ${cursor}  committed ${committed}  ${paused ? 'paused' : connected ? 'connected' : 'not connected'}`,
        ...(silentSeconds === null
          ? []
          : [`    its last event came ${Math.round(silentSeconds)} s ago${age}`]),
        ...(anomaly
          ? [
              `    ${anomaly.kind} at ${anomaly.at}: cursor ${anomaly.cursor}, seq ${anomaly.seq ?? 'unknown'}`,
            ]
          : []),
      ]
    },
  )
  report(flags, sources, lines.length > 0 ? lines : ['No source has been read yet.'])
}
