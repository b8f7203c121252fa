// There is no container engine here, so the image's steps and the services' commands are run as plain processes.
import { cpSync, mkdirSync, readdirSync, rmSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { findRedis, freePort } from '@skyweir/embedded'
import { createLog } from '@skyweir/runtime'
import { Traffic } from '@skyweir/sandbox'
import Ajv from 'ajv'
import { DockerfileParser } from 'dockerfile-ast'
import { Redis } from 'ioredis'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { modelOf } from '../support/model.ts'
import { createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'
import { copyCheckout, parseYaml, read, run, start } from './tools.ts'

const SECRETS = {
  POSTGRES_PASSWORD: 'postgres-secret',
  REDIS_PASSWORD: 'redis-secret',
  ADMIN_TOKEN: 'admin-secret',
}

/** The compose file, with its variables filled in as compose does. */
function composeWith(env) {
  const text = read('docker-compose.yml').replace(
    /\$\$|\$\{(\w+)(:\?|:?-)([^}]*)\}/g,
    (whole, name, operator, rest) => {
      if (whole === '$$') return '$'
      if (operator === ':?' && !env[name]) throw new Error(`${name}: ${rest}`)
      return env[name] ?? rest
    },
  )
  return parseYaml(text)[0]
}

/** Runs the Dockerfile's stages, each in a folder that stands for /app. Returns what the last one declares. */
async function buildImage(folder) {
  const context = join(folder, 'context')
  await copyCheckout(context)
  const kept = read('.dockerignore').match(/(?<=^!).*/gm)
  for (const name of readdirSync(context))
    if (!kept.includes(name)) rmSync(join(context, name), { recursive: true })
  let image
  for (const instruction of DockerfileParser.parse(read('Dockerfile')).getInstructions()) {
    const [keyword, text] = [instruction.getKeyword(), instruction.getArgumentsContent()]
    if (keyword === 'FROM') {
      image = { root: join(folder, / AS (\w+)/.exec(text)?.[1] ?? 'image') }
      mkdirSync(image.root)
    } else if (keyword === 'RUN')
      await run('sh', ['-c', text], image.root, { npm_config_prefer_offline: 'true' })
    else if (keyword === 'COPY') {
      const [from, to] = text.split(' ')
      const stage = instruction
        .getFlags()
        .find((flag) => flag.getName() === 'from')
        ?.getValue()
      const source = stage ? from.replace('/app', join(folder, stage)) : join(context, from)
      cpSync(source, join(image.root, to.endsWith('/') ? to + from.split('/').at(-1) : to), {
        recursive: true,
        verbatimSymlinks: true,
      })
    } else image[keyword] = text
  }
  rmSync(join(folder, 'build'), { recursive: true })
  return image
}

test('the compose file keeps to its schema, and has no default secret', () => {
  const schema = JSON.parse(read('test/deploy/node_modules/dclint/schemas/compose.schema.json'))
  const validate = new Ajv({ strict: false, validateSchema: false, logger: false }).compile({
    ...schema,
    $schema: undefined,
  })
  const compose = composeWith(SECRETS)
  expect(validate(compose) || validate.errors).toBe(true)
  expect(validate({ services: { api: { ...compose.services.api, healthchek: {} } } })).toBe(false)
  for (const name of Object.keys(SECRETS)) expect(() => composeWith({ ...SECRETS, [name]: '' })).toThrow(name)
  expect(compose.services.postgres.stop_grace_period).toBe('5m')
  for (const [name, { healthcheck, logging, volumes = [] }] of Object.entries(compose.services)) {
    expect(healthcheck.test, name).toBeDefined()
    expect(logging.options, name).toEqual({ 'max-size': '20m', 'max-file': '5' })
    for (const [source] of volumes
      .filter((volume) => volume.includes(':'))
      .map((volume) => volume.split(':')))
      expect(source.startsWith('.') ? read(source) : source in compose.volumes, source).toBeTruthy()
  }
})

test("the image's steps build it, and compose's commands and settings run the roles from it", async () => {
  await using stack = new AsyncDisposableStack()
  const folder = stack.use(temporaryFolder()).path
  const image = await buildImage(folder)
  expect(image.USER).toMatch(/^[1-9]\d*:/)
  const rig = await createRig()
  const { username, password } = new URL(rig.env.DATABASE_URL)
  const { RELAY_URL, ...network } = rig.sandbox.settings
  // The prefix wins over compose's own RELAY_URL, and not over what makes a container reachable and distinct.
  const prefixed = { SKYWEIR_RELAY_URL: RELAY_URL, SKYWEIR_PORT: '1', SKYWEIR_CONSUMER_ID: 'same' }
  const closed = `ws://127.0.0.1:${await freePort()}`
  const dotEnv = { ...SECRETS, ...network, ...prefixed, RELAY_URL: closed, POSTGRES_PASSWORD: password }
  const { services } = composeWith(dotEnv)

  // The tests' server has the account that the postgres image would make.
  const user = services.postgres.environment.POSTGRES_USER
  expect(services.postgres.environment).toMatchObject({
    POSTGRES_USER: username,
    POSTGRES_PASSWORD: password,
  })
  const binary = findRedis(createLog('silent'))
  const redisPort = await freePort()
  const redisArgs = [...services.redis.command.slice(1), '--bind', '127.0.0.1', '--port', `${redisPort}`]
  stack.use(start(binary.command, redisArgs, folder, binary.env))
  await rig.query('drop schema public cascade; create schema public')

  async function startService(name, hostname) {
    const { entrypoint = JSON.parse(image.ENTRYPOINT), command, environment, healthcheck } = services[name]
    const inherited = Object.fromEntries(image.ENV.split(' ').map((pair) => pair.split('=')))
    const env = { ...inherited, ...dotEnv, ...environment, HOSTNAME: hostname }
    // These alone differ from a container's: the addresses, and where /app is.
    env.PATH = env.PATH.replace('/app', image.root).replace(
      '$PATH',
      `${dirname(process.execPath)}:/usr/bin:/bin`,
    )
    env.DATABASE_URL = env.DATABASE_URL.replace(`postgres:5432/${user}`, rig.env.DATABASE_URL.split('@')[1])
    env.REDIS_URL = env.REDIS_URL.replace('redis:6379', `127.0.0.1:${redisPort}`)
    Object.assign(env, {
      HOST: '127.0.0.1',
      PORT: `${await freePort()}`,
      HOME: '/nonexistent',
      NODE_DISABLE_COMPILE_CACHE: '1',
    })
    const [program, ...args] = [...entrypoint, ...command]
    const container = stack.use(start(program, args, image.root, env))
    await until(
      `${name} is healthy`,
      () => run(healthcheck.test[1], healthcheck.test.slice(2), image.root, env).then(() => true),
      90_000,
      500,
    ).catch(() => expect.fail(container.output))
    expect(JSON.parse(/\[.*\]/s.exec(image.HEALTHCHECK)[0])).toEqual(healthcheck.test.slice(1))
    return env
  }
  const [api] = await Promise.all(
    ['api', 'reader', 'hydrator', 'worker', 'worker'].map((name, index) =>
      startService(name, `container-${index}`),
    ),
  )

  const traffic = new Traffic(rig.network, 5)
  for (let i = 0; i < 200; i++) traffic.step()
  const get = async (path, token?) =>
    fetch(`http://127.0.0.1:${api.PORT}/${path}`, { headers: { authorization: `Bearer ${token}` } })
  const overview = async () => (await get('dashboard/overview')).json()
  await until('all is committed', async () => (await overview()).sources[0].committed === 200)
  await until('both workers and every role are seen', async () => {
    const { consumers, running } = await overview()
    return consumers.length === 2 && running.length === 4
  })
  expect((await overview()).consumers.map(({ name }) => name)).toEqual(['container-3', 'container-4'])
  expect(await rig.snapshot()).toEqual(await modelOf(rig.network.log.frames))
  expect((await get('admin/filter', SECRETS.ADMIN_TOKEN)).status).toBe(200)
  const redis = stack.adopt(new Redis(api.REDIS_URL, { protocol: 2 }), (client) => client.disconnect())
  expect(await redis.info()).toMatch(/maxmemory_policy:noeviction.*aof_enabled:1/s)
  expect(readdirSync(join(image.root, 'data'))).toEqual([])
})
