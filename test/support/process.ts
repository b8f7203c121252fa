import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { tmpdir } from 'node:os'
import { fileURLToPath } from 'node:url'
import { until } from './until.ts'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Runs a script with these settings and no others: neither the caller's nor those of a `.env`. */
export function startNode(args, env, cwd = tmpdir()) {
  const child = spawn(process.execPath, args, { cwd, env: { PATH: process.env.PATH, ...env } })
  const chunks = []
  const handle = {
    pid: child.pid,
    stdout: '',
    stderr: '',
    bytes: () => Buffer.concat(chunks),
    exited: once(child, 'close').then(([code, signal]) => code ?? signal),
    kill(signal) {
      child.kill(signal)
      return handle.exited
    },
    /** Where it listens, once it does. */
    url: () =>
      Promise.race([
        until('it prints its URL', () => child.exitCode !== null || / is at (\S+)/.exec(handle.stdout)?.[1]),
        handle.exited,
      ]).then((url) =>
        typeof url === 'string' && url.startsWith('http') ? url : Promise.reject(new Error(handle.stderr)),
      ),
    [Symbol.asyncDispose]: () => handle.kill('SIGTERM'),
  }
  child.stdout.on('data', (chunk) => {
    chunks.push(chunk)
    handle.stdout += chunk
  })
  child.stderr.on('data', (chunk) => {
    handle.stderr += chunk
  })
  return handle
}

export function skyweir(args, env, cwd?) {
  return startNode([`${ROOT}apps/cli/bin/skyweir.js`, ...args], { PORT: '0', ...env }, cwd)
}

export async function runSkyweir(args, env, cwd?) {
  const command = skyweir(args, env, cwd)
  const code = await command.exited
  return { code, stdout: command.stdout, stderr: command.stderr, bytes: command.bytes() }
}
