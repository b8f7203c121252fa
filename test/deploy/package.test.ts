import { mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import * as source from '@skyweir/client'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { ROOT } from '../support/process.ts'
import { until } from '../support/until.ts'
import { copyCheckout, run, SHELL_ENV, start } from './tools.ts'

const PROGRAM = `import { readFileSync } from 'node:fs'
import * as everything from 'skyweir'
import { consumer, createLimitedFetch } from 'skyweir'

const { redisUrl } = JSON.parse(readFileSync('data/sandbox/servers.json', 'utf8'))
// @ts-expect-error This would be allowed if the types were not found.
export const wrong = () => createLimitedFetch({ redisUrl: 1 })
using limited = createLimitedFetch({ redisUrl, allowPrivateHosts: true })
const status: number = (await limited(process.argv[2] + '/health')).status
for await (const change of consumer({ name: 'test', collections: ['app.bsky.feed.post'] })) {
  // @ts-expect-error Only a put has one.
  change.cid
  if (change.action !== 'put') continue
  console.log(JSON.stringify({ status, type: change.record.$type, exports: Object.keys(everything) }))
  break
}
`

const SOURCES = {
  async 'an npm pack tarball'(checkout) {
    await run('npm', ['pack'], checkout)
    return join(
      checkout,
      readdirSync(checkout).find((name) => name.endsWith('.tgz')),
    )
  },
  async 'a git URL'(checkout) {
    const identity = '-c user.name=test -c user.email=test@example.com -c commit.gpgsign=false'
    await run('sh', ['-c', `git init -q && git add -A && git ${identity} commit -qm test`], checkout)
    return `git+file://${checkout}`
  },
}

test.each(Object.keys(SOURCES))(
  'installed from %s, it runs the sandbox, and imports with its types',
  async (name) => {
    using folder = temporaryFolder()
    const [checkout, project] = [join(folder.path, 'checkout'), join(folder.path, 'project')]
    await copyCheckout(checkout)
    mkdirSync(project)
    writeFileSync(join(project, 'package.json'), '{"type": "module"}')
    await run(
      'npm',
      ['install', '--no-audit', '--prefer-offline', await SOURCES[name](checkout), '@types/node@24'],
      project,
    )
    await run('rm', ['-r', checkout], folder.path)

    const env = { ...SHELL_ENV, PORT: '0', XDG_CACHE_HOME: join(folder.path, 'cache') }
    await using skyweir = start('npx', ['--no-install', 'skyweir'], project, env)
    const [, url] = await skyweir.prints(/ is at (\S+)/)
    const [, query] = await skyweir.prints(/curl '(\S+)'/)
    await until('the query has posts', async () => (await (await fetch(query)).json()).feed.length === 3)
    const page = await (await fetch(url)).text()
    const assets = [...page.matchAll(/"(?:\.\/)?(dashboard\/[^"]+)"/g)].map(([, path]) => path)
    expect(assets).toContain('dashboard/main.js')
    for (const path of [...assets, 'dashboard/chart.js', 'dashboard/overview', 'graphiql/graphiql.js'])
      expect((await fetch(`${url}/${path}`)).status, path).toBe(200)
    const checks = JSON.parse(
      await run('npx', ['--no-install', 'skyweir', 'doctor', '--json'], project, env),
    ).checks
    expect(checks.map(({ found }) => found)).toEqual(
      expect.arrayContaining(['all applied', 'native secp256k1']),
    )

    writeFileSync(join(project, 'program.ts'), PROGRAM)
    const flags = '--noEmit --strict --skipLibCheck --module nodenext --target esnext --types node program.ts'
    await run(process.execPath, [`${ROOT}node_modules/typescript/bin/tsc`, ...flags.split(' ')], project)
    expect(JSON.parse(await run(process.execPath, ['program.ts', url], project))).toEqual({
      status: 200,
      type: 'app.bsky.feed.post',
      exports: Object.keys(source).sort(),
    })
  },
)
