import { relative } from 'node:path'
import { checkDisk, keepMigrating, ping, SharedSessions } from '@skyweir/db'
import { labelerName } from '@skyweir/labels'
import { publishStats, type Role, readOverview, readStatus, registerStatusMetrics } from '@skyweir/monitor'
import { describeError, OperatorError, pause, promptly, type Settings } from '@skyweir/runtime'
import { pingForWrites } from '@skyweir/runtime/redis'
import { resolveSeeds } from '@skyweir/scope'
import { hasSource, sourceSettings, sourcesOf } from '@skyweir/source'
import { collectDefaultMetrics } from 'prom-client'
import { adminToken } from '../admin-token.ts'
import { type Command, report, usageError } from '../command.ts'
import { type Context, openContext } from '../context.ts'

const VIEWERS_WAIT_MS = 3000

export const everyRole: Command = {
  summary:
    'With no command, runs every role: on the sources that are set, or with none on a sandbox network.',
  help: `Settings come from the environment and .env; docs/configuration.md lists them.
While the sandbox runs, a command with no source and no servers set joins it.
--sandbox chooses the sandbox outright, and lets it use DATABASE_URL and REDIS_URL.`,
  async run(_operands, flags) {
    await using context = await openContext({ sandbox: 'run', forceSandbox: flags.sandbox, patient: true })
    await runRoles(context, ['reader', 'worker', 'hydrator', 'api'], (url, dashboard) =>
      report(flags, { url, dashboard }, welcome(context, url, dashboard)),
    )
  },
}

export function oneRole(role: Role, summary: string): Command {
  const check = (settings: Settings) => {
    const isMissing =
      role === 'reader'
        ? !hasSource(settings)
        : role === 'hydrator' && settings.ENABLE_CRAWLER && !settings.RELAY_URL?.length
    const others = role === 'reader' ? `, nor ${sourceSettings({ except: 'RELAY_URL' })}` : ''
    if (isMissing)
      throw new OperatorError(`RELAY_URL is not set${others}: expected a URL such as wss://bsky.network`, 2)
  }
  return {
    summary,
    help: `Usage: skyweir ${role}\n\nIt serves /health, /ready, /status and /metrics on HOST and PORT.`,
    async run(operands, flags) {
      if (operands.length > 0) throw usageError(`${role} takes no arguments`)
      await using context = await openContext({
        sandbox: 'join',
        forceSandbox: flags.sandbox,
        patient: true,
        check,
      })
      await runRoles(context, [role], (url) => report(flags, { url }, [`Skyweir's ${role} is at ${url}`]))
    },
  }
}

/**
 * Runs roles until shutdown. Each is imported only when needed, so a process loads only its own roles' code.
 */
async function runRoles(
  context: Context,
  roles: Role[],
  announce: (url: string, dashboard: string) => void,
): Promise<void> {
  const { settings, db, stream, metrics, log, signal } = context
  const servesApi = roles.includes('api')
  collectDefaultMetrics({ register: metrics })
  registerStatusMetrics(metrics, context)

  const pools = servesApi ? context.openRequestPools() : undefined
  const replica = pools && pools.reads !== pools.primary ? pools.reads : undefined
  // A replica that is down may come back, so only a pooler that shares sessions between clients stops the
  // start.
  if (replica)
    await promptly(ping(replica)).catch((error) => {
      if (error instanceof SharedSessions) throw error
    })
  // A process that runs only the API stays ready while Redis is down or Postgres is full.
  const writes = roles.some((role) => role !== 'api')
  const needs = {
    postgres: () => Promise.all([ping(db), writes && checkDisk(db)]),
    ...(replica && { replica: () => ping(replica) }),
    ...(writes && { redis: () => pingForWrites(stream.redis) }),
  }
  const { createServer, listen } = await import('@skyweir/runtime/server')
  await using server = createServer(
    { metrics, status: () => readStatus(context), needs },
    settings.TRUSTED_PROXIES,
  )
  let pass = ''
  if (pools) {
    const [{ serveApi, makePass }, { serveDashboard }, ingest] = await Promise.all([
      import('@skyweir/api'),
      import('@skyweir/dashboard'),
      context.openIngest(),
    ])
    const token = adminToken(settings, log)
    pass = makePass(token)
    await serveApi(server, { ...pools, ingest, adminToken: token })
    serveDashboard(server, () => readOverview(context))
  }
  const runners = [() => publishStats(context, roles, signal)]
  if (roles.includes('reader')) {
    const { openReader } = await import('@skyweir/reader')
    const read = await openReader({ ...context, db: context.openPool() })
    runners.push(() => read(signal))
  }
  if (roles.includes('worker')) {
    const worker = new (await import('@skyweir/worker')).Worker(await context.openIngest())
    runners.push(() => awaitViewers(context).then(() => worker.run(signal, db)))
    runners.push(() => keepMigrating(context.openPool(), { log, signal }))
  }
  if (roles.includes('hydrator')) {
    const [{ runHydrator }, ingest] = await Promise.all([import('@skyweir/hydrator'), context.openIngest()])
    runners.push(() => runHydrator(ingest, signal))
  }
  if (settings.LEXICON_DIR && roles.some((role) => role !== 'reader')) {
    const { folder } = await context.openIngest()
    if (folder) runners.push(() => folder.watch(signal))
  }
  // Nothing starts until the port is known to be free.
  const url = await listen(server, { host: settings.HOST, port: settings.PORT, anyPort: !servesApi })
  const running = runners.map((run) => run())
  announce(url, `${url}/#token=${pass}`)
  await Promise.all(running)
}

/**
 * A worker drops strangers' events about a viewer whose handle is not resolved yet, so it first waits briefly
 * for `VIEWERS`.
 */
async function awaitViewers({ settings, db, log, signal, openIngest }: Context): Promise<void> {
  if (!settings.VIEWERS?.length) return
  const resolving = resolveSeeds(db, (await openIngest()).directory, log).catch((error) =>
    log.warn({ error: describeError(error) }, 'resolving viewers failed'),
  )
  await Promise.race([resolving, pause(VIEWERS_WAIT_MS, signal)])
}

function welcome({ sandbox, settings, folder }: Context, url: string, dashboard: string): string[] {
  const source = sandbox
    ? [
        'No source is set, so it is indexing the sandbox: a seeded network on this machine.',
        ...sandbox.ignored.map((name) => `${name} is left untouched; --sandbox would use it.`),
        `To go live:  RELAY_URL=wss://bsky.network ${import.meta.url.endsWith('.ts') ? 'npm start' : 'npx skyweir'}`,
      ]
    : [
        `It is following ${[...sourcesOf(settings).map(({ url }) => url), ...(settings.LABELERS ?? []).map(labelerName)].join(', ')}.`,
      ]
  const query = sandbox
    ? `app.bsky.feed.getAuthorFeed?actor=${sandbox.handle}&limit=3`
    : 'app.bsky.actor.getProfile?actor=HANDLE'
  const embedded = !settings.DATABASE_URL || sandbox?.ignored.includes('DATABASE_URL')
  return [
    '',
    `Skyweir is at ${url}`,
    ...source,
    '',
    `Open: ${dashboard}`,
    `      ${url}/graphiql`,
    `Try:  curl '${url}/xrpc/${query}'`,
    ...(embedded ? [`SQL:  the URL for psql is in ${relative('.', folder)}/servers.json`] : []),
    '',
    'Ctrl-C stops it, and the next start resumes.',
    '',
  ]
}
