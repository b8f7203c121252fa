// Whatever the release offered must still be there. Each list comes from the release's own code.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseSettings, SETTINGS } from '@skyweir/runtime'
import { Network } from '@skyweir/sandbox'
import { buildClientSchema, findBreakingChanges, getIntrospectionQuery } from 'graphql'
import { expect, test } from 'vitest'
import { claimLexicon } from '../support/claims.ts'
import { temporaryFolder } from '../support/folder.ts'
import { clientOf } from '../support/graphql.ts'
import { callXrpc } from '../support/xrpc.ts'
import { committed, install } from './installation.ts'
import { released, today } from './versions.ts'

const read = ({ root }, path) => readFileSync(join(root, path), 'utf8')

/** `atLeast` shows that the release's list was really read. */
function expectKept(what, before, after, atLeast) {
  expect(before.length, `the release's ${what}`).toBeGreaterThanOrEqual(atLeast)
  expect.soft([...new Set(before).difference(new Set(after))], `${what} that are gone`).toEqual([])
}

test('every setting keeps its default, and takes the values that it took', async () => {
  const old = await released.load('packages/runtime/src/index.ts')
  const defaults = (settings) => Object.entries(settings).map(([name, { fallback }]) => `${name}=${fallback}`)
  expectKept('defaults', defaults(old.SETTINGS), defaults(SETTINGS), 60)

  // Each setting is tried with every word, bound and example of the release's reference page.
  const values = new Set([
    ...read(released, 'docs/configuration.md').split(/[\s`|,]+/),
    ...Object.values(old.SETTINGS).flatMap(({ form }) => /\{.*\}/.exec(form) ?? []),
    ...['ws', 'wss', 'http', 'https', 'postgres', 'postgresql', 'redis', 'rediss'].flatMap((scheme) => [
      `${scheme}://user:secret@a.test:1/path`,
      `${scheme}://a.test, ${scheme}://b.test`,
    ]),
    ...['did:web:a.test', 'did:web:a.test,did:web:b.test', '10.0.0.1', '10.0.0.0/8', '[::1]:53', 'TRUE'],
  ])
  const accepted = (settings) =>
    Object.entries(settings).flatMap(([name, { parse }]) =>
      [...values]
        .filter((value) => value && parse.safeParse(value).success)
        .map((value) => `${name}=${value}`),
    )
  const before = accepted(old.SETTINGS)
  expect(new Set(before.map((line) => line.split('=')[0]))).toEqual(new Set(Object.keys(old.SETTINGS)))
  expectKept('values', before, accepted(SETTINGS), 1000)
  expectKept('settings', Object.keys(old.parseSettings({})), Object.keys(parseSettings({})), 60)
})

test('every command is there, with its flags and its subcommands', async () => {
  using folder = temporaryFolder()
  const { FLAGS } = await released.load('apps/cli/src/command.ts')
  const files = readdirSync(join(released.root, 'apps/cli/src/commands'))
  const exported = Object.assign(
    {},
    ...(await Promise.all(files.map((file) => released.load(`apps/cli/src/commands/${file}`)))),
  )
  const commands = [...read(released, 'apps/cli/src/main.ts').matchAll(/\[\s*'([\w-]+)',\s*(\w+)/g)]
  expect(commands).toHaveLength(19)
  const subcommands = (help) =>
    [...help.matchAll(/^(?:Usage:| +) skyweir [\w-]+ \[?([a-z][a-z|]*)/gm)].flatMap(([, words]) =>
      words.split('|'),
    )
  // Flags are checked before settings are, so a bad setting keeps each command from doing anything.
  const env = { LOG_LEVEL: 'none of them' }
  const [before, after] = [[], []]

  for (const [, name, identifier] of commands) {
    const command = identifier === 'oneRole' ? exported.oneRole(name, '') : exported[identifier]
    const flags = ['json', 'sandbox', ...(command.flags ?? [])].flatMap((flag) => {
      const { type, short, multiple } = FLAGS[flag]
      const spellings = [`--${flag}`, ...(short ? [`-${short}`] : []), ...(multiple ? [`--${flag}`] : [])]
      return spellings.flatMap((spelling) => (type === 'string' ? [spelling, '1'] : [spelling]))
    })
    const words = subcommands(command.help)
    const [tried, help] = await Promise.all([
      today.run([name, ...flags], env, folder.path),
      words.length > 0 && today.run([name, '-h'], env, folder.path),
    ])
    expect.soft(tried.stderr, name).not.toMatch(/no command|does not apply here|option/i)
    expect.soft(tried.code, `${name}: ${tried.stderr}`).toBeOneOf([2, 3])
    before.push(...words.map((word) => `${name} ${word}`))
    after.push(...subcommands(help.stdout ?? '').map((word) => `${name} ${word}`))
  }
  expectKept('subcommands', before, after, 20)
  expect((await today.run(['-v', '--version', '--help'], env, folder.path)).code).toBe(0)
})

test('the package has the same entry points, scripts and exports', async () => {
  const offered = async (version) => {
    const { bin, exports, scripts } = JSON.parse(read(version, 'package.json'))
    const values = Object.entries(await version.load(exports['.'].default))
    const clauses = read(version, exports['.'].types[0]).matchAll(/^export (?:type )?\{([^}]*)\}/gm)
    return [
      ...Object.keys(bin).map((name) => `bin ${name}`),
      ...Object.keys(exports).map((name) => `entry ${name}`),
      ...Object.keys(scripts).map((name) => `script ${name}`),
      ...values.map(([name, value]) => `${typeof value} ${name}`),
      ...[...clauses]
        .flatMap(([, names]) => names.match(/\w+(?=\s*(?:,|$))/g))
        .map((name) => `declared ${name}`),
    ]
  }
  expectKept('exports', await offered(released), await offered(today), 30)
})

test('the routes, methods, GraphQL schema, metrics, status fields and SQL views are all there', async () => {
  const network = new Network({ seed: 'surface' })
  network.create(network.createAccount(), 'app.bsky.feed.post', { text: 'hello' })
  const site = await install(network)
  const { METHODS } = await released.load('apps/api/src/methods/index.ts')
  const documented = read(released, 'docs/sql.md')
    .match(/^\| `[^|]*/gm)
    .flatMap((cell) => cell.match(/\w+/g))

  async function survey(version) {
    const PROBE_FILE = join(site.folder, 'probe.json')
    const NODE_OPTIONS = `--import=${new URL('probe.ts', import.meta.url)}`
    const all = await site.start(version, undefined, { NODE_OPTIONS, PROBE_FILE })
    await committed(all, network)
    const graphql = clientOf(all.origin)
    await graphql.register(claimLexicon, 'OrgExampleClaimActivity')
    // With no token and no parameters, the status shows that a method exists, and whether it needs either.
    const methods = []
    for (const { nsid } of METHODS) methods.push(`${nsid} ${(await callXrpc(all.origin, nsid)).status}`)
    const columns = await site.query(
      `select concat_ws(' ', table_name, ordinal_position, column_name, udt_name) as line
      from information_schema.columns where table_name = any($1)`,
      [[...documented, 'change_log']],
    )
    const found = {
      methods,
      columns: columns.map(({ line }) => line),
      schema: buildClientSchema((await graphql.ask(getIntrospectionQuery())).data),
      status: fieldsOf(await all.status()),
    }
    const samples = await (await fetch(`${all.origin}/metrics`)).text()
    expect(await all.kill('SIGTERM')).toBe(0)
    const { routes, metrics } = JSON.parse(readFileSync(PROBE_FILE, 'utf8'))
    // The release declares labels for some gauges, and then sets them without any.
    const isUnused = (line) => line.includes('has the label') && samples.includes(`\n${line.split(' ')[0]} `)
    return { ...found, routes, metrics: metrics.filter((line) => !isUnused(line)) }
  }

  const before = await survey(released)
  const after = await survey(today)
  const atLeast = { routes: 60, methods: 75, metrics: 100, status: 20, columns: 110 }
  for (const [what, count] of Object.entries(atLeast)) expectKept(what, before[what], after[what], count)
  expect(findBreakingChanges(before.schema, after.schema)).toEqual([])
})

/** Such as `.sources.0.url`. */
function fieldsOf(value, path = '') {
  if (typeof value !== 'object' || value === null) return [path]
  return Object.entries(value).flatMap(([key, inner]) => fieldsOf(inner, `${path}.${key}`))
}
