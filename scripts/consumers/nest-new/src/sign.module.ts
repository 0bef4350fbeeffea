import { Module, type OnApplicationBootstrap } from '@nestjs/common';
import { Conduit } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';
import { Sign, SignFlow } from './sign.flow.js';

const setup = new URL('./thread-setup.js', import.meta.url);

@Module({
  imports: [PulseBusModule.forRoot({ workers: { maxThreads: 1, setup } })],
  providers: [SignFlow],
})
export class SignModule implements OnApplicationBootstrap {
  constructor(private readonly conduit: Conduit) {}

  async onApplicationBootstrap() {
    console.log(await this.conduit.ask(new Sign('Hello')));
  }
}
