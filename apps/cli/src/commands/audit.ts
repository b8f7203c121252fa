import type { RepoAudit, WrongCount } from '@skyweir/audit'
import { describeError, OperatorError } from '@skyweir/runtime'
import { type Command, FOUND_PROBLEMS, printable, report, usageError, wholeNumber } from '../command.ts'
import { joinContext } from '../context.ts'
import { Progress } from '../progress.ts'
import { readTargets, reportProblems, resolveTargets } from '../targets.ts'

const MAX_SAMPLE = 1000
/** At most this many wrong counts are listed. All of them are still counted, and mended by `--repair`. */
const NAMED_COUNTS = 1000
const NAMED_PATHS = 5

export const audit: Command = {
  summary: 'Counts everything again, and compares some repos with their PDS.',
  help: `Usage: skyweir audit [DID|HANDLE|FILE…] [--sample N] [--repair]

It compares the repos that are named, or else 10 at random; --sample 0 checks the counts alone. Of a repo that
was never backfilled, only what was written since it was first seen is expected. It is safe while ingest runs.
--repair mends the counts, and backfills each repo that differs. It exits with 3 if it leaves anything wrong.`,
  flags: ['sample', 'repair'],
  async run(operands, flags) {
    const { repair = false } = flags
    const sample = wholeNumber('--sample', flags.sample ?? (operands.length > 0 ? '0' : '10'))
    if (sample > MAX_SAMPLE) throw usageError(`--sample may be ${MAX_SAMPLE} at most`)
    const problems: string[] = []
    const named = readTargets(operands, problems)
    await using context = await joinContext(flags)
    const { db, signal } = context
    const [{ auditCounts, auditRepo, sampleRepos }, ingest] = await Promise.all([
      import('@skyweir/audit'),
      context.openIngest(),
    ])
    const stopIfAsked = () => {
      if (signal.aborted) throw new OperatorError('Interrupted. What was mended stays mended.')
    }

    // Repos come first, since repairing a repo changes counts.
    const asked = (await resolveTargets(ingest, named, problems)).map(({ actor }) => actor)
    const repos: RepoAudit[] = []
    const skipped: { did: string; error: string }[] = []
    for (const did of new Set([...asked, ...(await sampleRepos(db, sample))])) {
      await auditRepo(ingest, did, repair, signal).then(
        (found) => repos.push(found),
        (error) => skipped.push({ did, error: describeError(error) }),
      )
      stopIfAsked()
    }
    const counts = { wrong: 0, examples: [] as WrongCount[] }
    {
      using progress = new Progress('counts')
      for await (const { wrong, done, total } of auditCounts(db, repair)) {
        counts.wrong += wrong.length
        counts.examples.push(...wrong.slice(0, NAMED_COUNTS - counts.examples.length))
        progress.step('counting', done, total, 'accounts')
        stopIfAsked()
      }
    }

    const differing = repos.filter(
      ({ missing, extra, different }) => missing.length + extra.length + different.length > 0,
    )
    const isClean = counts.wrong + differing.length === 0
    const lines = [
      ...differing.flatMap(describe),
      ...skipped.map(({ did, error }) => `${did} could not be compared: ${error}`),
      ...counts.examples.map(
        ({ subject, counter, stored, actual }) =>
          `${subject}: ${counter} is ${stored}, and should be ${actual}`,
      ),
      `${counts.wrong} counts are wrong, and ${differing.length} of ${repos.length} repos differ.${isClean ? '' : repair ? ' All are mended.' : ' --repair mends them.'}`,
    ]
    report(flags, { counts, repos, skipped, repaired: repair && !isClean }, lines.map(printable))
    if (!isClean && !repair) process.exitCode = FOUND_PROBLEMS
    if (skipped.some(({ did }) => asked.includes(did)) || (skipped.length > 0 && repos.length === 0))
      problems.push('A repo could not be compared.')
    reportProblems(problems)
  },
}

function describe(repo: RepoAudit): string[] {
  const kinds = (['missing', 'extra', 'different'] as const).filter((kind) => repo[kind].length > 0)
  return [
    `${repo.did} at rev ${repo.rev}${repo.isBehind ? ', which the index has not reached' : ''}:`,
    ...kinds.map(
      (kind) => `    ${repo[kind].length} ${kind}: ${repo[kind].slice(0, NAMED_PATHS).join(', ')}`,
    ),
  ]
}
