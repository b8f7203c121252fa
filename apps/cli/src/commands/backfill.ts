import type { Loaded } from '@skyweir/fetch'
import { type Command, report, usageError } from '../command.ts'
import { joinContext } from '../context.ts'
import { readTargets, reportProblems, resolveTargets } from '../targets.ts'

export const backfill: Command = {
  summary: 'Fetches whole repos now, and shows the progress.',
  help: `Usage: skyweir backfill DID|HANDLE|FILE…

Makes the index equal to each repo as its PDS has it, while live events go on. It does not track them: in
filter mode, \`skyweir track\` does both.`,
  async run(operands, flags) {
    if (operands.length === 0) throw usageError('backfill takes at least one DID or handle')
    const problems: string[] = []
    const named = readTargets(operands, problems)
    await using context = await joinContext(flags)
    const ingest = await context.openIngest()
    const { backfiller, checkHandles, describeFailure } = await import('../fetch-now.ts')
    const fetchRepo = backfiller(ingest, context.signal)
    const loaded: Loaded[] = []
    for (const { actor, source, list } of await resolveTargets(ingest, named, problems)) {
      if (list) {
        problems.push(`${source}: a list is for \`skyweir track\``)
        continue
      }
      const result = await fetchRepo(actor, actor)
      if (result.loaded) loaded.push(result.loaded)
      else problems.push(describeFailure(source, result))
    }
    await checkHandles(ingest, context.signal)
    report(
      flags,
      { repos: loaded, problems },
      loaded.map(({ did, records, rev }) => `${did}: ${records} records at rev ${rev}`),
    )
    reportProblems(problems)
  },
}
