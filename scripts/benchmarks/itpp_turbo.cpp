// Times IT++'s exact turbo decoder on the LTE code. Prints the seconds spent decoding, and the frame errors.
// Arguments: message bits, iterations, Es/N0 in dB, frames, seed.
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <itpp/itcomm.h>

int main(int, char **argv) {
  const int bits = std::atoi(argv[1]), iterations = std::atoi(argv[2]), frames = std::atoi(argv[4]);
  const double n0 = itpp::inv_dB(-std::atof(argv[3]));
  itpp::RNG_reset(std::atoi(argv[5]));

  const itpp::ivec polynomials = "11 13";  // 13 and 15 in octal
  itpp::Turbo_Codec codec;
  codec.set_parameters(polynomials, polynomials, 4, itpp::lte_turbo_interleaver_sequence(bits), iterations, "LOGMAP");
  codec.set_awgn_channel_parameters(1.0, n0);
  itpp::AWGN_Channel channel(n0 / 2);

  std::chrono::duration<double> spent{0};
  int errors = 0;
  for (int frame = 0; frame < frames; ++frame) {
    itpp::bvec message = itpp::randb(bits), coded, decoded;
    codec.encode(message, coded);
    const itpp::vec received = channel(itpp::BPSK().modulate_bits(coded));
    const auto began = std::chrono::steady_clock::now();
    codec.decode(received, decoded);
    spent += std::chrono::steady_clock::now() - began;
    errors += decoded != message;
  }
  std::printf("%f %d\n", spent.count(), errors);
}
