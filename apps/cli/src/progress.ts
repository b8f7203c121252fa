const WIDTH = 30

/**
 * A progress bar on a terminal's last line. If stderr is not a terminal, it writes a line for each quarter
 * instead.
 */
export class Progress implements Disposable {
  private readonly label: string
  private shown = ''

  constructor(label: string) {
    this.label = label
  }

  readonly onBytes = (received: number, total: number | undefined) => {
    this.show('downloading', total ? received / total : 0, `${(received / 1e6).toFixed(1)} MB`)
  }

  readonly onRecords = (done: number, total: number) => this.step('indexing', done, total, 'records')

  step(phase: string, done: number, total: number, things: string): void {
    this.show(phase, done / total, `${done}/${total} ${things}`)
  }

  [Symbol.dispose](): void {
    if (process.stderr.isTTY && this.shown) process.stderr.write('\r\x1b[K')
  }

  private show(phase: string, share: number, detail: string): void {
    const { isTTY, columns } = process.stderr
    const filled = Math.round(Math.min(share, 1) * WIDTH)
    const line = `${this.label} [${'#'.repeat(filled).padEnd(WIDTH, '-')}] ${phase} ${detail}`
    const state = isTTY ? line : `${phase} ${Math.floor(share * 4)}`
    if (state !== this.shown)
      process.stderr.write(isTTY ? `\r${line.slice(0, (columns || 120) - 1)}\x1b[K` : `${line}\n`)
    this.shown = state
  }
}
