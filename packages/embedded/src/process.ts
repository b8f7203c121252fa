import { type SpawnOptions, spawn } from 'node:child_process'
import { closeSync, existsSync, openSync, readFileSync, renameSync } from 'node:fs'
import { type AddressInfo, connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { errorCode, OperatorError } from '@skyweir/runtime'

const POLL_MS = 25
/**
 * Both servers open their port before they have recovered their data, so readiness is read from their logs.
 */
const READY = /ready to accept connections/i

/** A server on loopback, perhaps started by another process. */
export interface Running {
  pid: number
  port: number
}

export function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0)
  } catch (error) {
    return errorCode(error) === 'EPERM'
  }
  try {
    // A zombie counts as dead: in a container with no init, an orphan that has exited is never reaped.
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return true
  }
}

/** A pid alone may have been reused since a reboot, so the port must be open too. */
export async function isServing({ pid, port }: Running): Promise<boolean> {
  return isAlive(pid) && (await isListening(port))
}

function isListening(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1')
    socket.on('error', () => resolve(false))
    socket.on('connect', () => {
      socket.destroy()
      resolve(true)
    })
  })
}

/** The preferred port if it is free, so that an address stays the same from one start to the next. */
export function freePort(preferred = 0): Promise<number> {
  return new Promise((resolve, reject) => {
    const server = createServer()
    server.on('error', (error) => (preferred === 0 ? reject(error) : resolve(freePort())))
    server.listen(preferred, '127.0.0.1', () => {
      const { port } = server.address() as AddressInfo
      server.close(() => resolve(port))
    })
  })
}

/** Starts a server in a session of its own: Ctrl-C must not reach it before the roles have finished with it. */
export async function startServer(
  {
    name,
    command,
    args,
    port,
    logFile,
  }: { name: string; command: string; args: string[]; port: number; logFile: string },
  options: SpawnOptions,
): Promise<Running> {
  // Keep the last run's log, which says why it died. The log of a start that failed must not replace it.
  if (existsSync(logFile) && READY.test(readFileSync(logFile, 'utf8'))) renameSync(logFile, `${logFile}.1`)
  const output = openSync(logFile, 'w', 0o600)
  const child = spawn(command, args, { ...options, detached: true, stdio: ['ignore', output, output] })
  closeSync(output)
  let failure: string | undefined
  child.on('error', (error) => {
    failure = error.message
  })
  child.unref()
  while (!READY.test(readFileSync(logFile, 'utf8'))) {
    if (child.exitCode !== null || child.signalCode !== null) {
      failure = readFileSync(logFile, 'utf8').trim().split('\n').slice(-5).join('\n')
    }
    if (failure !== undefined)
      throw new OperatorError(`Embedded ${name} did not start (see ${logFile}):\n${failure}`)
    await sleep(POLL_MS)
  }
  return { pid: child.pid ?? 0, port }
}

export async function stopServer(server: Running, signal: NodeJS.Signals): Promise<void> {
  if (!(await isServing(server))) return
  process.kill(server.pid, signal)
  while (isAlive(server.pid)) await sleep(POLL_MS)
}
