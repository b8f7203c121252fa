// Runs a script of this checkout, after installing whatever it needs: `node launch.js SCRIPT [ARG…]`.
import { run } from './toolchain.js'

await run(process.argv.slice(2))
