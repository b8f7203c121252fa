import { existsSync } from 'node:fs'
import type { LexiconFile } from '@skyweir/lexicons'
import { isNsid } from '@skyweir/protocol'
import type { ListedLexicon } from '@skyweir/registry'
import { OperatorError } from '@skyweir/runtime'
import { type Command, type Flags, printable, report, usageError, userPath } from '../command.ts'
import { type Context, joinContext } from '../context.ts'
import { Progress } from '../progress.ts'

interface Action {
  takes(operands: string[]): boolean
  run(context: Context, operands: string[], flags: Flags): Promise<void>
}

const some = (operands: string[]) => operands.length > 0
const nsidAndFields = (operands: string[]) => operands.length > 1

const ACTIONS = new Map<string, Action>([
  ['list', { takes: (operands) => operands.length === 0, run: list }],
  ['add', { takes: some, run: add }],
  ['remove', { takes: some, run: remove }],
  ['index', { takes: nsidAndFields, run: index }],
  ['unindex', { takes: nsidAndFields, run: unindex }],
])

export const lexicon: Command = {
  summary: 'Registers, lists and removes lexicons, and declares which of their fields are indexed.',
  help: `Usage: skyweir lexicon [list]
       skyweir lexicon add FILE|FOLDER|NSID…
       skyweir lexicon remove NSID…
       skyweir lexicon index|unindex NSID FIELD…

A file holds one lexicon, an array of them, or a ZIP. An NSID is fetched from its authority, with what it refers
to. If any is at fault, nothing changes. add and remove then help the workers to go through the stored records;
Ctrl-C leaves the rest to them. The fields of one index are those tested for equality, and then the one sorted by.`,
  async run([name = 'list', ...operands], flags) {
    const action = ACTIONS.get(name)
    if (!action?.takes(operands))
      throw usageError(
        'Expected "lexicon list", "add FILE|FOLDER|NSID…", "remove NSID…" or "index|unindex NSID FIELD…"',
      )
    await using context = await joinContext(flags)
    const [{ BadLexicon }, { BadRequest }] = await Promise.all([
      import('@skyweir/lexicons'),
      import('@skyweir/query'),
    ])
    await action.run(context, operands, flags).catch((error) => {
      throw error instanceof BadLexicon || error instanceof BadRequest
        ? new OperatorError(printable(error.message))
        : error
    })
  },
}

async function list({ db }: Context, _operands: string[], flags: Flags): Promise<void> {
  const lexicons = await (await import('@skyweir/registry')).listLexicons(db)
  report(
    flags,
    lexicons,
    lexicons.length > 0
      ? lexicons.flatMap(describe).map(printable)
      : ["None is registered. Bluesky's are built in."],
  )
}

function describe({ nsid, type, source, indexing, indexes }: ListedLexicon): string[] {
  return [
    `${nsid}  ${type}  ${source}`,
    ...(indexing ? [`    indexing: ${indexing.done} of ${indexing.total ?? '?'} records`] : []),
    ...indexes.map(({ fields, state }) => `    index on ${fields.join(', ')}: ${state}`),
  ]
}

async function add(context: Context, operands: string[], flags: Flags): Promise<void> {
  const [{ readLexiconsAt }, { fetchLexicons }] = await Promise.all([
    import('@skyweir/lexicons'),
    import('@skyweir/fetch/lexicons'),
  ])
  const ingest = await context.openIngest()
  const files: LexiconFile[] = []
  for (const operand of operands) {
    const isPublished = isNsid(operand) && !/\.(json|zip)$/i.test(operand) && !existsSync(userPath(operand))
    files.push(...(await (isPublished ? fetchLexicons(ingest, operand) : readLexiconsAt(userPath(operand)))))
  }
  const registered = await ingest.registry.register(files)
  report(
    flags,
    registered,
    registered.map(({ nsid, outcome }) => `${nsid}: ${outcome}`),
  )
  await reindex(context)
}

async function remove(context: Context, nsids: string[], flags: Flags): Promise<void> {
  await (await context.openIngest()).registry.remove(nsids)
  report(
    flags,
    { removed: nsids },
    nsids.map((nsid) => `${nsid}: removed; its records stay`),
  )
  await reindex(context)
}

async function index(context: Context, [nsid = '', ...fields]: string[], flags: Flags): Promise<void> {
  const [{ declareIndex }, { registry }] = await Promise.all([
    import('@skyweir/registry'),
    context.openIngest(),
  ])
  await declareIndex(
    context.db,
    registry,
    nsid,
    fields.flatMap((list) => list.split(',')),
  )
  report(flags, { nsid, fields, indexed: true }, [
    'A worker will build it, while writes go on. `skyweir lexicon list` says when it is ready.',
  ])
}

async function unindex({ db }: Context, [nsid = '', ...lists]: string[], flags: Flags): Promise<void> {
  const fields = lists.flatMap((list) => list.split(','))
  const { removeIndexedFields } = await import('@skyweir/registry')
  if (!(await removeIndexedFields(db, nsid, fields)))
    throw new OperatorError(`${nsid} has no index on ${fields.join(', ')}.`)
  report(flags, { nsid, fields, indexed: false }, ['A worker will drop it.'])
}

async function reindex(context: Context): Promise<void> {
  const { writer, registry } = await context.openIngest()
  const { reindexPage } = await import('@skyweir/registry')
  const bars = new Map<string, Progress>()
  using stack = new DisposableStack()
  while (!context.signal.aborted) {
    const step = await reindexPage(context.db, registry, writer.actors)
    if (!step) return
    const bar = bars.get(step.nsid) ?? stack.use(new Progress(step.nsid))
    bars.set(step.nsid, bar)
    if (step.total > 0) bar.onRecords(step.done, step.total)
  }
}
