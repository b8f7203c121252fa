// The two versions of Skyweir that these tests run as processes: the last release, taken from git, and this checkout.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, realpathSync, renameSync } from 'node:fs'
import { join } from 'node:path'
import { install } from '../../apps/cli/bin/toolchain.js'
import { ROOT, startNode } from '../support/process.ts'

const RELEASE = '004b50b'
/** Its tests and its lint settings are left out, so that no tool of this checkout comes across them. */
const PATHS = ['apps', 'packages', 'migrations', 'docs', 'package.json', 'package-lock.json', '.npmrc']
const CACHE = process.env.SKYWEIR_CACHE ?? join(ROOT, '.cache')

export const released = versionIn(join(CACHE, `release-${RELEASE}`))
export const today = versionIn(ROOT)

function versionIn(root) {
  // Past the launcher, which would give the release a cache of its own and fetch Postgres and Redis into it again.
  const start = (args, env, cwd?) =>
    startNode(
      ['--disable-warning=ExperimentalWarning', join(root, 'apps/cli/src/main.ts'), ...args],
      { PORT: '0', SKYWEIR_CACHE: CACHE, NODE_COMPILE_CACHE: join(CACHE, 'compiled'), ...env },
      cwd,
    )
  return {
    root,
    start,
    load: (path) => import(join(root, path)),
    async run(args, env, cwd?) {
      const command = start(args, env, cwd)
      const code = await command.exited
      return { code, stdout: command.stdout, stderr: command.stderr, bytes: command.bytes() }
    },
  }
}

export function installRelease() {
  if (!existsSync(released.root)) {
    if (spawnSync('git', ['cat-file', '-e', `${RELEASE}^{commit}`], { cwd: ROOT }).status !== 0)
      throw new Error(
        `The upgrade tests run the released commit ${RELEASE}, which git does not have here. ` +
          'In a shallow clone, run `git fetch --unshallow`. In place of a tarball, use a clone.',
      )
    mkdirSync(CACHE, { recursive: true })
    const draft = mkdtempSync(`${released.root}-`)
    const input = execFileSync('git', ['archive', RELEASE, ...PATHS], { cwd: ROOT, maxBuffer: 1e9 })
    execFileSync('tar', ['-x', '-C', draft], { input })
    renameSync(draft, released.root)
  }
  // npm does not find the workspaces of a folder that it reaches through a link.
  install(realpathSync(released.root))
}
