// A SoapySDR radio for testing gr-uhd without hardware: type=soapy,driver=virtual,air=FILE.
//
// All radios that name the same file share the air. The file begins with the host time of sample 0,
// and holds complex floats from byte 8 on. Transmitters add to it and receivers read it, in real
// time. Other arguments:
//   clock=S     the radio's time at sample 0, until it is set
//   cfo=HZ      its oscillator's error
//   overflow=S  lose 7001 samples, S seconds into reception
//   rate=HZ     the only sample rate that it can do
//   pps=0       nothing on the PPS input
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <fcntl.h>
#include <random>
#include <sys/file.h>
#include <thread>
#include <unistd.h>

using Sample = std::complex<float>;
using Kwargs = SoapySDR::Kwargs;

static const long long SECOND = 1000000000;
static const double RECEIVE_LAG = 0.3; // lets a transmitter that the host held up catch up
static const double TRANSMIT_BUFFER = 0.3;

static void doze(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

class VirtualRadio : public SoapySDR::Device
{
    struct Stream {
        size_t channels;
        std::atomic<bool> active{ false };
        long long next = -1, overflow_at = -1;
    };

    Kwargs args;
    int air;
    long long epoch, clock, clock_after_pps = 0, pps_due = -1;
    double rate = 1e6, frequency[2] = { 0, 0 };
    std::atomic<int> late_bursts{ 0 };
    std::vector<Sample> noise;

    double number(const char* key, double otherwise) const
    {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }
    long long host_ns() const
    {
        return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
    }
    long long air_ns() const { return host_ns() - epoch; }
    long long offset_ns() const { return pps_due >= 0 && host_ns() >= pps_due ? clock_after_pps : clock; }
    long long now() const { return std::llround(air_ns() * 1e-9 * rate); }
    long long to_index(long long ns) const { return std::llround((ns - offset_ns()) * 1e-9 * rate); }
    Sample oscillator(long long index) const
    {
        return Sample(std::polar(1.0, 2 * M_PI * std::fmod(index * cfo / rate, 1.0)));
    }
    std::vector<Sample> read_air(long long index, size_t count) const
    {
        std::vector<Sample> samples(count); // silence past the end of the file
        if (pread(air, samples.data(), count * sizeof(Sample), 8 + index * sizeof(Sample)) < 0)
            throw std::runtime_error("cannot read the air");
        return samples;
    }
    double cfo;

public:
    explicit VirtualRadio(const Kwargs& given) : args(given), air(open(given.at("air").c_str(), O_RDWR))
    {
        if (pread(air, &epoch, 8, 0) != 8)
            throw std::runtime_error("the air file has no header");
        clock = std::llround(number("clock", 0) * 1e9);
        cfo = number("cfo", 0);
        std::mt19937 generator;
        std::normal_distribution<float> normal(0, 2e-3f);
        for (int k = 0; k < 100003; k++)
            noise.emplace_back(normal(generator), normal(generator));
    }
    ~VirtualRadio() { close(air); }

    size_t getNumChannels(int) const override { return 4; }
    std::vector<std::string> listAntennas(int, size_t) const override { return { "TX/RX", "RX2" }; }
    std::vector<std::string> listGains(int, size_t) const override { return { "PGA" }; }
    SoapySDR::Range getGainRange(int, size_t, const std::string&) const override { return { 0, 70 }; }
    std::vector<std::string> listClockSources() const override { return { "internal", "external" }; }
    std::vector<std::string> listTimeSources() const override { return { "internal", "external" }; }
    std::vector<std::string> listFrequencies(int, size_t) const override { return { "RF", "BB" }; }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string& name) const override
    {
        return { name == "RF" ? SoapySDR::Range(70e6, 6e9) : SoapySDR::Range(-10e6, 10e6) };
    }
    void setFrequency(int, size_t, const std::string& name, double hz, const Kwargs&) override
    {
        frequency[name == "BB"] = hz;
    }
    double getFrequency(int, size_t, const std::string& name) const override { return frequency[name == "BB"]; }
    void setSampleRate(int, size_t, double hz) override { rate = number("rate", hz); }
    double getSampleRate(int, size_t) const override { return rate; }
    std::vector<double> listSampleRates(int, size_t) const override { return { 960e3, 1.92e6, 2e6 }; }

    bool hasHardwareTime(const std::string&) const override { return true; }
    long long getHardwareTime(const std::string& what) const override
    {
        if (what != "PPS")
            return air_ns() + offset_ns();
        return number("pps", 1) ? host_ns() / SECOND * SECOND - epoch + offset_ns() : 0;
    }
    void setHardwareTime(long long ns, const std::string& what) override
    {
        if (what == "PPS") {
            clock = offset_ns();
            pps_due = (host_ns() / SECOND + 1) * SECOND;
            clock_after_pps = ns - (pps_due - epoch);
        } else if (what.empty()) {
            // Like a real radio's, this clock ticks in whole samples.
            clock = std::llround(std::round((ns - air_ns()) % SECOND * 1e-9 * rate) / rate * 1e9) +
                    (ns - air_ns()) / SECOND * SECOND;
            pps_due = -1;
        }
    }

    std::vector<std::string> getStreamFormats(int, size_t) const override { return { SOAPY_SDR_CF32 }; }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return 4096; }
    SoapySDR::Stream* setupStream(int, const std::string&, const std::vector<size_t>& channels, const Kwargs&) override
    {
        return reinterpret_cast<SoapySDR::Stream*>(new Stream{ std::max<size_t>(1, channels.size()) });
    }
    void closeStream(SoapySDR::Stream* handle) override { delete reinterpret_cast<Stream*>(handle); }
    int activateStream(SoapySDR::Stream* handle, int flags, long long ns, size_t) override
    {
        auto& stream = *reinterpret_cast<Stream*>(handle);
        stream.next = flags & SOAPY_SDR_HAS_TIME ? to_index(ns) : -1;
        stream.active = true;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream* handle, int, long long) override
    {
        reinterpret_cast<Stream*>(handle)->active = false;
        return 0;
    }

    int readStream(SoapySDR::Stream* handle, void* const* buffers, size_t count, int& flags, long long& ns, long timeout_us) override
    {
        auto& stream = *reinterpret_cast<Stream*>(handle);
        if (!stream.active) // anything else and gr-uhd would flush for ever
            return SOAPY_SDR_TIMEOUT;
        if (stream.next < 0)
            stream.next = now();
        if (stream.overflow_at < 0)
            stream.overflow_at = stream.next + std::llround(number("overflow", 1e6) * rate);
        if (stream.next >= stream.overflow_at) {
            stream.next += 7001;
            stream.overflow_at = 1LL << 62;
            return SOAPY_SDR_OVERFLOW;
        }
        count = std::min<size_t>(count, 4096);
        const double wait = (stream.next + (long long)count - now()) / rate + RECEIVE_LAG;
        doze(std::min(wait, timeout_us * 1e-6));
        if (wait > timeout_us * 1e-6)
            return SOAPY_SDR_TIMEOUT;
        auto heard = read_air(stream.next, count);
        for (size_t k = 0; cfo && k < count; k++)
            heard[k] *= std::conj(oscillator(stream.next + k));
        for (size_t channel = 0; channel < stream.channels; channel++) {
            const Sample gain = std::polar(0.5f / (1 + channel), 1.0f * channel);
            const size_t first = stream.next + 31013 * channel;
            for (size_t k = 0; k < count; k++)
                static_cast<Sample*>(buffers[channel])[k] = gain * heard[k] + noise[(first + k) % noise.size()];
        }
        flags = SOAPY_SDR_HAS_TIME;
        ns = std::llround(stream.next / rate * 1e9) + offset_ns();
        stream.next += count;
        return count;
    }

    int writeStream(SoapySDR::Stream* handle, const void* const* buffers, size_t count, int& flags, long long ns, long) override
    {
        auto& stream = *reinterpret_cast<Stream*>(handle);
        if (!buffers[0]) // gr-uhd's empty packets at its start and stop
            return count;
        if (flags & SOAPY_SDR_HAS_TIME) {
            stream.next = to_index(ns);
            late_bursts += stream.next < now();
        } else if (stream.next < 0) {
            stream.next = now();
        }
        doze((stream.next - now()) / rate - TRANSMIT_BUFFER);
        flock(air, LOCK_EX);
        auto sum = read_air(stream.next, count);
        for (size_t k = 0; k < count; k++)
            sum[k] += static_cast<const Sample*>(buffers[0])[k] * (cfo ? oscillator(stream.next + k) : 1.0f);
        const auto written = pwrite(air, sum.data(), count * sizeof(Sample), 8 + stream.next * sizeof(Sample));
        flock(air, LOCK_UN);
        stream.next = flags & SOAPY_SDR_END_BURST ? -1 : stream.next + count;
        return written < 0 ? SOAPY_SDR_STREAM_ERROR : count;
    }

    int readStreamStatus(SoapySDR::Stream*, size_t& channels, int& flags, long long&, long timeout_us) override
    {
        channels = 1;
        flags = 0;
        if (late_bursts.exchange(0))
            return SOAPY_SDR_TIME_ERROR;
        doze(timeout_us * 1e-6);
        return SOAPY_SDR_TIMEOUT;
    }
};

static SoapySDR::KwargsList find(const Kwargs& args)
{
    return args.count("air") ? SoapySDR::KwargsList{ args } : SoapySDR::KwargsList{};
}
static SoapySDR::Device* make(const Kwargs& args) { return new VirtualRadio(args); }
static SoapySDR::Registry registration("virtual", &find, &make, SOAPY_SDR_ABI_VERSION);
